"""The tunable numbers of the conic layer."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ConicSettings:
    # Scaling rows.
    largest_slack: float = 1e2
    """An interior solver's tolerance is relative to its largest constant, so slack rows are
    scaled down to this."""
    least_coefficient: float = 1e-5
    """Simplex solvers drop a coefficient under 1e-9, so a row is scaled up to keep this."""
    most_lift: float = 1e6
    """How large that may make the row's other coefficients."""
    most_big_m: float = 1e9
    """How large an integer's coefficient may become, to bring the continuous ones to one."""
    largest_constant: float = 1e15
    """No row is scaled up beyond this, as solvers take 1e20 for infinity."""

    # Checking a solver's claims.
    negligible: float = 1e-9
    """A violation, in a row that is scaled to one."""
    certificate_error: float = 1e-7
    """The share of a sum's terms that may be a solver's error, in a certificate."""
    certificate_reach: float = 1e3
    """A proof of infeasibility must cover so many times the variables' sizes."""
    ray_noise: tuple[float, ...] = (0.0, 1e-9, 1e-6, 1e-3)
    """Shares of a ray's largest entry, below which the others may be meant as zeros."""
    leak: float = 1e-7
    """What an integer that is slightly off may add to a row before that is looked into."""
    same_value: float = 1e-6
    """Relative: an integer solver's value, and that with its integers rounded."""
    most_branches: int = 300
    """Integer solves, to close the leaks of one program."""

    # Choosing a solver.
    large_order: int = 50
    """Clarabel's time grows with the sixth power of a semidefinite block's order, and SCS's with
    the third. From this order SCS is tried first."""
    huge_order: int = 100
    """From this one it is alone."""
    finest_rough: float = 1e-6
    """A rough solve to a finer tolerance would save nothing."""
    fewest_rough_entries: int = 1000
    few_entries: int = 50_000
    """Clarabel's supernodal factorisation pays only beyond this, or `small_semidefinite` rows."""
    small_semidefinite: int = 100

    # Time and memory.
    fewest_timed_entries: int = 5000
    """ECOS has no time limit but an alarm. With fewer entries it is done in moments anyway."""
    ring_interval: float = 0.05
    """Seconds. The alarm repeats, since a solver does not listen while it sets up."""
    entry_bytes: int = 150
    """Clarabel's measured peak for each entry of the data, rounded up."""
    block_entry_bytes: int = 64
    """The same for each entry of a semidefinite block's dense Hessian."""
    small_cone: int = 500
    """A semidefinite cone with fewer rows costs little, whether or not it splits."""


CONIC = ConicSettings()
