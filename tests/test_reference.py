"""docs/reference.md lists what the code offers: no more, no less, and with the same defaults."""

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

PAGE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text()


def table(title):
    """For each piece of code in the first column, those in the second."""
    section = PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]
    rows = [re.split(r"(?<!\\)\|", line)[1:3] for line in re.findall(r"(?m)^\|.*", section)]
    code = re.compile("`(.*?)`").findall
    return {name: code(second) for first, second in rows for name in code(first)}


def _call(function):
    """Its name and arguments, without annotations."""
    arguments = inspect.signature(function).parameters.values()
    plain = inspect.Signature([each.replace(annotation=each.empty) for each in arguments])
    return f"{function.__name__}{plain}"


@pytest.mark.parametrize(
    ("module", "titles"), [(dc, ["Functions", "Classes"]), (testing, ["Testing"])]
)
def test_the_public_names(module, titles):
    things = [getattr(module, name) for name in module.__all__]
    offered = {each.__name__ if inspect.isclass(each) else _call(each) for each in things}
    assert {name for title in titles for name in table(title)} == offered


def test_the_curvatures():
    assert table("Classes")["Curvature"] == list(dc.Curvature)


def test_the_common_options_and_their_defaults():
    listed = {name: ast.literal_eval(default) for name, [default] in table("Options").items()}
    assert listed == {each.name: each.default for each in fields(Options)}


def test_the_papers_options():
    offered = {name: [each.name for each in fields(kind)] for name, kind in METHODS.items() if kind}
    assert table("The papers' options") == offered


def test_cvxpys_keywords():
    known = {*cvxpy_keywords.HARMLESS, *cvxpy_keywords.REFUSED_WHEN_SET}
    assert table("cvxpy's keywords").keys() == known


@pytest.mark.parametrize(
    ("title", "kind"),
    [("Result", dc.Result), ("Step", dc.Step), ("Start", StartOutcome), ("Bracket", Bracket)],
)
def test_the_fields(title, kind):
    members = {name for name in vars(kind) if not name.startswith("_")}
    assert table(title).keys() == members | {each.name for each in fields(kind)}
