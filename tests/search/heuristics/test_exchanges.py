from itertools import permutations

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.papers import models
from dccp_ext.search.heuristics.exchanges import items_of
from tests.search.support import compiled


def test_each_square_of_a_layout_is_an_item_and_equal_circles_are_none():
    layout = models.placement(models.random_graph(6, 8, seed=0), np.zeros((6, 2)), side=4)
    items = items_of(compiled(layout)).variables
    assert sorted(items.tolist()) == np.arange(12).reshape(6, 2).tolist()
    assert items_of(compiled(models.circle_packing(6, seed=0)[0])) is None


@pytest.mark.parametrize("seed", range(2))
def test_machines_in_a_line_take_the_best_order_by_enumeration(seed):
    first, second = np.triu_indices(7, 1)
    traffic = np.random.default_rng(seed).exponential(size=first.size) ** 2
    orders = np.array(list(permutations(range(7))))
    best = (abs(orders[:, first] - orders[:, second]) @ traffic).min()
    places = cp.Variable(7, value=np.arange(7.0))
    distances = cp.abs(places[first] - places[second])
    problem = cp.Problem(cp.Minimize(traffic @ distances), [distances >= 1])
    assert problem.solve(method="dc") == pytest.approx(best, rel=1e-5)
