"""Imports point one way: down the order of the packages, and never round a circle."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "dccp_ext"
# A package may import those before it, except that the first two stand side by side.
ORDER = [
    *("atoms", "conic", "kernels", "tape", "rules", "program", "compiler", "inspection"),
    *("subproblem", "termination", "local", "convex", "newton", "methods", "search", "certify"),
    *("sensitivity", "driver", "testing"),
]
RANKS = {name: max(rank, 1) for rank, name in enumerate(ORDER)}


def import_graph(source):
    """For each module, those of the project that it imports, even lazily or for types alone."""
    paths = {
        ".".join(path.relative_to(source.parent).with_suffix("").parts): path
        for path in source.rglob("*.py")
    }
    graph = {name.removesuffix(".__init__"): set() for name in paths}
    for name, path in paths.items():
        imported = graph[name.removesuffix(".__init__")]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported.update(each.name for each in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                members = (f"{base}.{each.name}" for each in node.names)
                imported.update(member if member in graph else base for member in members)
    return {name: imported & graph.keys() for name, imported in graph.items()}


def _package(module):
    """None for the modules at the top, which belong to no layer."""
    name = module.partition(".")[2].partition(".")[0]
    return name if name in RANKS else None


@pytest.fixture(scope="module")
def graph():
    return import_graph(SOURCE)


def test_every_package_has_a_place():
    assert {path.relative_to(SOURCE).parts[0] for path in SOURCE.glob("*/**/*.py")} <= RANKS.keys()


def test_imports_point_one_way(graph):
    upward = [
        (module, imported)
        for module in graph
        for imported in graph[module]
        if (own := _package(module)) and (other := _package(imported)) not in (own, None)
        if RANKS[other] >= RANKS[own]
    ]
    assert not upward


def test_no_modules_import_each_other(graph):
    assert set(graphlib.TopologicalSorter(graph).static_order()) == graph.keys()


def test_a_circle_for_types_alone_is_found(tmp_path):
    (source := tmp_path / "package").mkdir()
    (source / "first.py").write_text("from package import second")
    (source / "second.py").write_text("if TYPE_CHECKING:\n    from .first import Thing")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(import_graph(source)).prepare()
