"""Tangents of whole nonconvex constraints: a guess at them, where their envelopes are loose.

Many are convex in truth, as a perspective is, though the rules cannot tell. The others' tangents
can be violated at a price (Viswanathan and Grossmann, "A combined penalty function and
outer-approximation method for MINLP optimization").
"""

from collections import deque

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array
from dccp_ext.program.gradients import gradients
from dccp_ext.program.point import Point
from dccp_ext.search.integer.linear import Linear
from dccp_ext.search.integer.settings import INTEGER
from dccp_ext.termination.incumbent import Iterate


class Tangents:
    """Each says ``sign * term >= slopes @ x + height``, and is lowered to hold at known points."""

    def __init__(self, root: Point) -> None:
        program = root.program
        is_nonconvex = ~program.constraints.is_convex[: program.row_count]
        own = np.flatnonzero(np.append(~program.facts.is_convex[program.objective], is_nonconvex))
        self._nonconvex = program.objective + own
        self._is_two_sided = np.append(False, program.constraints.is_equality)[own]
        self._spreads, self._unit = root.tangents.term_spreads, root.objective_spread
        self._scales, self._objective = root.scales, program.objective
        self._points: deque[Point] = deque(maxlen=INTEGER.remembered_points)
        self._slopes, self._terms = sp.csr_array((0, root.x.size)), own[:0]
        self._numbers = np.zeros((3, 0))
        """The signs, the heights and the prices."""

    def add(self, iterate: Iterate) -> None:
        point, terms = iterate.point, self._nonconvex
        if not (terms.size and point.is_inside):
            return
        self._points.append(point)
        pulls, spreads = np.zeros(terms.size), self._spreads[terms]
        if iterate.multipliers is not None and np.isfinite(iterate.stationarity):
            pulls = iterate.multipliers[terms] * spreads / self._unit
        signs, slopes = self._sides(point.terms[terms] / spreads, pulls), gradients(point, terms)
        is_new = (signs != 0) & (abs(slopes) @ self._scales < INTEGER.steepest * spreads)
        old_signs, heights, _ = self._numbers
        room = old_signs * point.terms[self._terms] - self._slopes @ point.x - heights
        heights += np.minimum(room, 0)
        is_tight = room < INTEGER.loose * self._spreads[self._terms]
        is_new &= ~np.isin(signs * (1 + terms), (old_signs * (1 + self._terms))[is_tight])

        terms, signs = terms[is_new], signs[is_new]
        slopes = sp.diags_array(signs) @ slopes[is_new]
        heights = np.min([signs * each.terms[terms] - slopes @ each.x for each in self._points], 0)
        prices = (INTEGER.elastic * np.maximum(abs(pulls), 1) * self._unit / spreads)[is_new]
        latest = slice(-INTEGER.tangents_per_row * self._nonconvex.size, None)
        self._slopes = sp.vstack([self._slopes, slopes], format="csr")[latest]
        self._terms = np.append(self._terms, terms)[latest]
        self._numbers = np.hstack([self._numbers, [signs, heights, prices]])[:, latest]

    def _sides(self, values: Array, pulls: Array) -> Array:
        """For each row, the side on which it is violated or presses; zero for neither."""
        pressed = np.sign(pulls) * (abs(pulls) > INTEGER.loose)
        sides = np.where(abs(values) > INTEGER.edge, np.sign(values), pressed)
        is_near = (values > -INTEGER.edge) | (self._nonconvex == self._objective)
        return np.where(self._is_two_sided, sides, is_near)

    def impose(self, linear: Linear) -> None:
        terms, (signs, heights, prices) = self._terms, self._numbers
        slacks = linear.unknowns(terms.shape, (0.0, np.inf), self._spreads[terms], prices)
        rows = -sp.hstack([sp.csr_array(heights[:, None]), self._slopes], format="csr")
        linear.require_rows(rows, (linear.first_term + terms, signs), (slacks, 1.0))
