"""Sphinx's settings. The site's source is the repository's root, so relative links hold in both.

The README is the front page, and its table of pages is the navigation.
"""

import json
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import dccp_ext

ROOT = Path(__file__).parents[1]
GALLERY = "notebooks/README"

project = "dccp_ext"
release = dccp_ext.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "notebooks/*"]
exclude_patterns = [".*", "build"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # An entry may name several fields.
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
copybutton_exclude = ".gp, .go"


def _toctree(names: list[str], caption: str = "") -> str:
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, *names, "```", ""])


def _with_navigation(readme: str) -> str:
    """A part for each row of the table of pages, and a last one for any page that it omits."""
    rows = re.findall(r"(?m)^\| \*\*(.*?)\*\* \|(.*)", readme.partition("\n## Pages\n")[2])
    parts = {part: re.findall(r"\(([\w/-]+)\.md\)", links) for part, links in rows}
    listed = {name for names in parts.values() for name in names}
    parts["More"] = sorted({f"docs/{page.stem}" for page in ROOT.glob("docs/*.md")} - listed)
    return readme + "".join(_toctree(names, part) for part, names in parts.items() if names)


def _first_picture(notebook: Path) -> str:
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    for output in outputs:
        if "image/png" in output:
            return "data:image/png;base64," + "".join(output["image/png"]).replace("\n", "")
    raise ValueError(f"{notebook.name} has no stored picture. Run `make notebooks`.")


def _with_pictures(gallery: str) -> str:
    """Each notebook's picture, put before its entry in the list."""
    paths = sorted(ROOT.glob("notebooks/*.ipynb"), key=lambda path: int(path.stem.split("_")[0]))
    for path in paths:
        picture = f"[![{path.stem}]({_first_picture(path)})]({path.name})"
        entry = rf"(?m)^- (?=\[.*\]\({re.escape(path.name)}\))"
        gallery = re.sub(entry, f"- {picture}", gallery)
    return gallery + _toctree([path.stem for path in paths])


def _extend(app: Sphinx, name: str, source: list[str]) -> None:
    if extended := {root_doc: _with_navigation, GALLERY: _with_pictures}.get(name):
        source[0] = extended(source[0])


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _extend)
    app.connect("build-finished", _add_index)
