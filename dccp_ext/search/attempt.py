"""What the stages that follow a first descent have to work with."""

from dataclasses import dataclass

from dccp_ext.local.run import Run
from dccp_ext.methods.default import DefaultMethod
from dccp_ext.search.starts import Start
from dccp_ext.termination.incumbent import Iterate

HIGH_PENALTY = 1e3
"""Times the usual first penalties: steps then stay near a feasible point."""


@dataclass(frozen=True)
class Attempt:
    run: Run
    method: DefaultMethod
    start: Start
    origin: Iterate
    """The start's point, inside every domain."""
