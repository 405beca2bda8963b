"""The demo: pack equal circles in a square."""

import cvxpy as cp
import numpy as np

import dccp_ext as dc

CIRCLES = 14


def main() -> None:
    centres, radius = cp.Variable((CIRCLES, 2), name="centres"), cp.Variable(name="radius")
    first, second = np.triu_indices(CIRCLES, 1)
    apart = cp.norm(centres[first] - centres[second], axis=1) >= 2 * radius
    inside = [centres >= radius, centres <= 1 - radius]
    result = dc.solve(cp.Problem(cp.Maximize(radius), [apart, *inside]), verbose=True)
    coverage = CIRCLES * np.pi * result.value**2
    print(
        f"\n{CIRCLES} circles of radius {result.value:.5f} cover {coverage:.1%} of a unit square."
    )


if __name__ == "__main__":
    main()
