import pytest

import dccp_ext as dc
from benchmarks.optima_models import shop_locations
from dccp_ext.search import search


def _solve(**options):
    return dc.solve(shop_locations(seed=0, customers=12, count=3).problem, **options)


@pytest.fixture(scope="module")
def unmoved():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "HEURISTICS", search.WITHIN_BASIN)
        return _solve()


def test_a_trial_that_is_cut_short_spoils_nothing(unmoved):
    result = _solve(max_iter=unmoved.iterations + 1)
    assert result.iterations == unmoved.iterations + 1
    assert (result.status, unmoved.status) == ("optimal", "optimal")
    assert result.value <= unmoved.value


def test_a_callback_can_stop_a_trial(unmoved):
    result = _solve(callback=lambda step: step.iteration > unmoved.iterations)
    assert (result.status, result.iterations) == ("user_limit", unmoved.iterations + 1)
