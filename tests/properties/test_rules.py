"""The four checks on random expressions. ``HYPOTHESIS_PROFILE=deep`` draws many more."""

import pytest
from hypothesis import given

from dccp_ext import testing

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore:.*backend")


@given(testing.expressions())
def test_tags_are_right_and_no_weaker_than_cvxpys(expr):
    testing.check_curvature(expr)


@given(testing.expressions())
def test_splits_are_convex_and_add_up(expr):
    testing.check_split(expr)


@given(testing.expressions())
def test_the_program_has_cvxpys_values_and_true_slopes(expr):
    testing.check_lowering(expr)


@given(testing.expressions())
def test_bounds_are_exact_at_the_point_and_safe_elsewhere(expr):
    testing.check_bounds(expr)
