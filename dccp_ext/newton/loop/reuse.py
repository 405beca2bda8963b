"""Keeps a problem's Newton structures from one start to the next, and from one solve to the next.

What is kept holds only patterns, orderings and work space, so no answer depends on it.
"""

import threading
import weakref

from dccp_ext.newton.form.smooth_form import smooth_form
from dccp_ext.newton.loop.workspace import Space
from dccp_ext.program.program import Lineage, Program


class _Kept(threading.local):
    """Each thread has its own, as the steps write to them."""

    def __init__(self) -> None:
        self.spaces: weakref.WeakKeyDictionary[Lineage, tuple[tuple[object, ...], Space]]
        self.spaces = weakref.WeakKeyDictionary()


_kept = _Kept()


def space_for(program: Program) -> Space:
    sources = program.matrix, program.box, program.constraints, program.facts, program.cones
    earlier_sources, space = _kept.spaces.get(program.lineage, ((), None))
    if space is None or [*map(id, sources)] != [*map(id, earlier_sources)]:
        space = Space(smooth_form(program), space)
        _kept.spaces[program.lineage] = sources, space
    return space
