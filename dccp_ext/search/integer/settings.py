"""The tunable numbers of the integer search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Shares:
    """Of the work, for each strategy."""

    master: float = 2.5
    exact_master: float = 6.0
    """Where its pieces are exact."""
    undeclared_master: float = 0.25
    """In a continuous program."""
    tangents: float = 1.5
    trust: float = 2.0
    tree: float = 2.0
    dives: float = 1.5
    walks: float = 2.0
    neighbours: float = 1.5
    parts: float = 2.0


@dataclass(frozen=True)
class IntegerSettings:
    # The budget.
    max_nodes: int = 1000
    """The default of that option."""
    node_work: float = 3e6
    """What counts as one node, with `node_entry_work` for each of the program's coefficients."""
    node_entry_work: float = 1e3
    root_nodes: float = 100.0
    """The work at the root, which comes on top of the budget."""
    last_nodes: float = 300.0
    """The same at the end, or else half of all the work so far."""
    patience: float = 0.25
    """The search ends once it has gone this share of the budget without a gain, and on top of that
    `late_patience` times what it took to make the last one."""
    late_patience: float = 2.0
    fewest_in_vain: int = 40
    """Where one assignment can have local minima, it also waits for so many solves."""
    after_tree: float = 0.1
    """The same once the tree or the master problem is exhausted, or else as much again."""
    shares: Shares = Shares()
    reward: float = 2.0
    """The factor on a strategy's share if it gains, or closes `closing` of the gap."""
    closing: float = 0.15
    half_life: float = 100.0
    """In nodes of its own: how fast the share falls otherwise."""
    leeway: float = 4.0
    """The share stays within this factor of its first value."""
    gap: float = 1e-5
    """Relative to the objective: a smaller gain is not looked for."""
    proved_gap: float = 1e-4
    """The same: a bound this near ends the search, as it does HiGHS's own."""
    decimals: int = 3
    """Of the weights in an objective whose values are known to be some way apart."""
    far: float = 1e6
    """Where integers end whose relaxation is unbounded."""

    # Nodes.
    node_steps: int = 60
    """Newton steps. A node that needs more is given up."""
    whole: float = 1e-5
    """The distance within which a value passes for an integer."""
    most_open: int = 500
    """Nodes that wait in the tree. Beyond these, the least promising is dropped."""
    most_remembered: int = 10_000
    """Assignments that have been tried."""
    upwards: float = 0.3
    """From this fraction on, the tree tries the upper child first."""
    many: int = 200
    """With more integers a master problem takes long, so a dive finds an incumbent first."""
    dive_noise: float = 0.5
    """On the fractions, by which later dives choose what to round."""
    dive_share: float = 0.25
    """Of the fractional integers: those that one step of a dive rounds."""

    # Propagating bounds.
    rounds: int = 10
    progress: float = 1e-2
    """The share of a range that a round must cut off to earn another."""
    slack: float = 1e-6
    """Relative: by how much two bounds must cross to show that a box is empty."""
    pinned: float = 1e-9
    """Relative: a range this narrow is a point."""

    # The master problem.
    master_nodes: int = 300
    """Of its own tree, at first. They grow by `deepening` whenever they run out."""
    deepening: float = 3.0
    master_work: float = 1.5e7
    """What one solve costs, apart from the next four."""
    master_entry_work: float = 3e3
    pivot_work: float = 4e4
    pivot_entry_work: float = 3.0
    branch_entry_work: float = 200.0
    proposals: int = 3
    """Of the points that one solve passes: the best so many are completed."""
    widest_row: float = 1e7
    """The ratio of a row's coefficients beyond which the solver's tolerances void its proofs."""
    reach: float = 10.0
    """In magnitudes: where a range ends that has no end of its own, if it needs one."""
    loose: float = 1e-6
    """In a node's size: a smaller error calls for no cut or breakpoint."""
    steepest: float = 1e5
    """In a node's size for each spread of its argument: a steeper tangent is left out."""
    edge: float = 1e-4
    """In spreads: how far from an infinite slope a tangent is taken."""
    first_tangents: tuple[float, ...] = (-3.0, -1.0, -0.3, 0.3, 1.0, 3.0)
    """In spreads from the root's argument."""
    cuts_per_column: int = 40
    """The oldest cuts beyond these are dropped."""
    most_values: int = 20
    """An integer factor with no more values gets a piece for each."""
    refined: int = 8
    """The loosest nodes that get a new breakpoint in one round."""
    most_pieces: int = 40
    """For one argument."""
    samples: int = 1000
    """In which the turns of a function are looked for."""
    margin: float = 0.1
    """The least share of a piece on either side of a new breakpoint."""
    remembered_points: int = 20
    """At which the tangents of nonconvex constraints are checked."""
    tangents_per_row: int = 25
    elastic: float = 10.0
    """The penalty parameter of such a tangent, in its multiplier or natural unit."""

    # Neighbourhoods.
    first_free: int = 20
    """Integers that the first neighbourhood leaves free."""
    radii: tuple[float, ...] = (0.1, 0.3, 1.0)
    """In magnitudes: trust regions about the incumbent, each with `trust_rounds` rounds."""
    trust_rounds: int = 4
    first_pairs: int = 8
    """The same for complementarity pairs, whose big-M rows are harder."""
    few_pairs: int = 20
    """With more, the whole master problem is tried only in the second start of many."""
    growth: float = 1.3
    """The factor on that number, down after a master problem that runs out of nodes."""
    easy: int = 10
    """It goes up after one that finds in so few nodes that nothing is better."""
    most_free: float = 0.7
    """The greatest share of them."""
    fewest_for_parts: int = 8
    """With fewer integers, the whole model is as easy as a part."""
    part_rounds: int = 3
    """Master problems for one neighbourhood."""
    by_doubt: float = 0.3
    """The share of the neighbourhoods that free the choices which are in doubt."""
    spreading: int = 4
    """The others free what is linked to a few seeds, through so many rows."""
    per_seed: int = 10
    """The fewest free choices for each seed after the first."""
    most_neighbours: int = 100
    """Single changes of one incumbent that get a local solve."""
    most_walks: int = 10
    """After so many, the first walk that gains nothing is the last."""
    walk_nodes: float = 30.0
    """The most that one tabu walk takes."""


INTEGER = IntegerSettings()
