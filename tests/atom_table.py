"""Writes the tables of atoms into docs/rules.md: ``python -m tests.atom_table``."""

import re
from collections import defaultdict
from pathlib import Path

from dccp_ext.rules.spelling import function_name
from dccp_ext.rules.table import RULES, Rule

PAGE = Path(__file__).parents[1] / "docs" / "rules.md"

# How users write the classes whose names they never see; None for those they never write.
SPELLINGS = {
    "AddExpression": "+",
    "NegExpression": "-",
    "MulExpression": "@",
    "DivExpression": "/",
    "index": "x[...]",
    "psd_wrap": "psd_wrap",
    **dict.fromkeys(("special_index", "diag_mat", "Promote", "KnownConvex", "SymbolicQuadForm")),
}


def spelling(kind):
    name = kind.__name__
    if name in SPELLINGS:
        return SPELLINGS[name]
    if name.endswith("Approx") or name.lower().endswith("wrap"):
        return None
    if kind.__module__.endswith("logic"):
        return f"logic.{name}"
    if kind.__module__.startswith("dccp_ext."):
        return f"dc.{kind.label}"
    return function_name(kind)


def tables():
    accepted, refused = defaultdict(list), defaultdict(list)
    for kind, rule in RULES.items():
        if not kind.__module__.startswith(("cvxpy.", "dccp_ext.atoms")) or not spelling(kind):
            continue
        if isinstance(rule, Rule):
            accepted[rule.note, rule.split.__doc__.splitlines()[0]].append(spelling(kind))
        else:
            refused[rule.reason, rule.way_out].append(spelling(kind))

    def table(heading, groups):
        rows = [(", ".join(f"`{name}`" for name in names), *key) for key, names in groups.items()]
        return "\n".join(f"| {' | '.join(row)} |" for row in [heading, ["---"] * 3, *rows])

    return {
        "atoms": table(("Atoms", "Kind", "It has a `split`"), accepted),
        "refusals": table(("Atoms", "Refused because", "Instead"), refused),
    }


def updated(page):
    for name, table in tables().items():
        before, _, after = re.split(f"(?s)(<!-- {name} -->.*<!-- end of {name} -->)", page)
        page = f"{before}<!-- {name} -->\n{table}\n<!-- end of {name} -->{after}"
    return page


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text()))
