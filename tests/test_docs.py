"""The manual's snippets and the notebooks run, and print what they say."""

import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

from tests import atom_table

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    page for folder in (".", "docs", "notebooks") for page in (ROOT / folder).glob("*.md")
)
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def _code(page):
    return "\n".join(re.findall(r"(?s)```python\n(.*?)```", page.read_text()))


def _promised_output(code):
    prints = re.findall(r"(?m)^ *print\(.*?(?:  # (.*))?\n((?:# .*\n)*)", code)
    return [
        line
        for beside, below in prints
        for line in ([beside] if beside else re.findall("# (.*)", below))
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if _code(page)], ids=lambda p: p.name)
def test_a_page_prints_what_it_says(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text(_code(page))
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == _promised_output(_code(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```", "", page.read_text())
    for path, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in titles]


def test_the_atom_table_is_current():
    page = atom_table.PAGE.read_text()
    assert atom_table.updated(page) == page, "run: python -m tests.atom_table"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("Warning" in output.get("text", "") for output in outputs)
    assert path.stat().st_size < 200_000
