"""The tunable numbers of a proof."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CertifySettings:
    # Time.
    default_seconds: float = 30.0
    """For the proof and what follows it when there is no time_limit: a gap may never close."""
    local_share: float = 0.5
    """Of ``time_limit``: the most that the local solve may use before SCIP has its turn."""
    proof_share: float = 0.75
    """Of the time that the local solve leaves. The rest is for the polish and further starts."""
    proof_share_if_unfinished: float = 0.5
    grace_seconds: float = 0.3
    """How long SCIP is waited for once it should have stopped. While it sets up a large model it
    can be deaf for a minute, and is then left to end by itself."""
    polish_seconds_after_ctrl_c: float = 0.5

    # The proof and what follows it.
    gap: float = 5e-5
    """Half the customary 1e-4, since the polish of SCIP's point gives a little value back."""
    loose_tolerance: float = 1e-3
    """Our feasible point must be SCIP's to this tolerance, or its arithmetic has lost the model."""
    most_further_starts: int = 20
    stay_near: float = 1e4
    """Scales the polish's first penalties. Low ones could lead it away to a worse local optimum."""
    most_named: int = 3
    """Subexpressions in a reason."""

    # The range in which SCIP is trusted, in each quantity's scale.
    largest_polynomial: float = 1e15
    """For variables, squares and products. From here on SCIP calls a number huge."""
    largest_other: float = 1e8
    """For other nodes, and for denominators, whose inverse SCIP would soon take for zero."""
    nearest_to_pole: float = 1e-8
    """SCIP itself stays 1e-9 away."""
    reach: float = 1e7
    """How far a variable with no bound is followed."""

    # Interval branch and bound beyond that range.
    first_rounds: int = 8
    """Of propagation, backward and forward, in the first boxes. Their halves get one."""
    round_work: float = 1e5
    """Numbers that a round of splitting handles."""
    most_boxes_a_round: int = 512
    most_rounds: int = 150
    most_numbers: float = 5e6
    """That the open boxes may hold."""
    interval_share: float = 0.25
    """Of the proof's time."""

    # Scaling.
    ordinary: tuple[float, float] = (1e-2, 1e4)
    """Sizes in this range are left as the user wrote them."""
    smallest_coefficient: float = 1e-7
    """Scaling keeps each coefficient this far above SCIP's zero, unless it is rounding."""
    largest_row: float = 1e3
    """A row of large numbers is scaled down to this size; further would loosen its tolerance."""
    largest_objective: float = 1e6
    """Large terms may cancel at the optimum, so an objective is scaled down only to this size."""
    near: float = 1e-2
    """A variable is measured from the point if each argument that holds it is so much smaller."""

    # The shape of SCIP's model.
    longest_sum: int = 200
    """SCIP takes the eigenvalues of each quadratic sum as a dense matrix, in cubic time."""
    most_leaves_repeated: int = 8
    """SCIP learns most from whole expressions, but it is given trees, in which a shared node is
    written out at each use. A larger one gets a variable."""
    deepest_nesting: int = 12
    """At each multiple of this depth the nodes get variables: PySCIPOpt reads by recursion."""
    most_products: float = 3e7
    """Multiplications that are spent on trying to multiply out one quadratic form."""
    most_share_work: int = 10_000
    """The parts of a numerator times the square of its denominator's, if it is to be restated."""
    largest_minors_order: int = 30
    """A larger semidefinite matrix keeps only its diagonal: the minors grow with the square."""


CERTIFY = CertifySettings()
