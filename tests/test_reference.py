"""Every public name, option and result field is documented, and with the code's own default."""

import ast
import inspect
import re
from dataclasses import fields
from pathlib import Path

import pytest

import dccp_ext as dc
from dccp_ext import testing
from dccp_ext.driver import cvxpy_keywords
from dccp_ext.driver.options import METHODS, Options
from dccp_ext.driver.records import Bracket, StartOutcome

DOCS = Path(__file__).parents[1] / "docs"
PUBLIC = {name: getattr(module, name) for module in (dc, testing) for name in module.__all__}


def _entries(thing, section):
    """The names in a section of a NumPy-style docstring, each with what follows its colon."""
    text = inspect.getdoc(thing).split(f"{section}\n{'-' * len(section)}\n")[1].split("\n\n")[0]
    headings = re.findall(r"(?m)^(\w[\w, ]*?)(?: : (.*))?\n    \S", text)
    return {name: kind for names, kind in headings for name in names.split(", ")}


def _column(page, title, number=1):
    """The pieces of code in one column of a section's tables."""
    section = (DOCS / page).read_text().split(f"# {title}\n")[1].split("\n## ")[0]
    cells = [row.split("|")[number] for row in re.findall(r"(?m)^\|.*", section)]
    return {name for cell in cells for name in re.findall("`(.*?)`", cell)}


def test_the_index_lists_the_public_names():
    listed = {name.removeprefix("dc.") for name in _column("reference.md", "Reference", 2)}
    assert listed == PUBLIC.keys()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    assert ">>>" in PUBLIC[name].__doc__


def test_the_common_options_and_their_defaults():
    entries = _entries(dc.solve, "Parameters")
    del entries["problem"], entries["method"]
    listed = {
        name: ast.literal_eval(kind.removeprefix("default ")) for name, kind in entries.items()
    }
    assert listed == {each.name: each.default for each in fields(Options)}


@pytest.mark.parametrize("method", [name for name, kind in METHODS.items() if kind])
def test_a_papers_options(method):
    assert _column("methods.md", method) == {each.name for each in fields(METHODS[method])}


def test_cvxpys_keywords():
    known = {*cvxpy_keywords.HARMLESS, *cvxpy_keywords.REFUSED_WHEN_SET}
    assert _column("reference.md", "cvxpy's keywords") == known


@pytest.mark.parametrize("kind", [dc.Result, dc.Step, StartOutcome, Bracket])
def test_the_fields(kind):
    names = {each.name for each in fields(kind)}
    assert _entries(kind, "Attributes").keys() == names
    others = [name for name in vars(kind).keys() - names if not name.startswith("_")]
    assert [name for name in others if not getattr(kind, name).__doc__] == []
