"""What is known of the global optimum."""

import math
from dataclasses import dataclass
from importlib.util import find_spec

from dccp_ext.search.finding import Finding


@dataclass(frozen=True)
class Certificate:
    bound: float
    """No feasible point has a lower objective, unless it is the answer itself."""
    reason: str
    was_interrupted: bool = False


def has_value(finding: Finding) -> bool:
    """Whether its point is feasible enough for its objective to limit the optimum."""
    return finding.is_feasible or finding.status.startswith("optimal")


def gap_between(value: float, bound: float) -> float:
    return abs(value - bound) / max(1.0, abs(value)) if math.isfinite(value) else math.inf


def require_scip() -> None:
    if find_spec("pyscipopt") is None:
        raise ImportError(
            "certify=True needs SCIP. Install the package's [certify] extra, with "
            'pip install ".[certify]" in its folder, or run: pip install pyscipopt'
        )
