"""Tangents of whole nonconvex constraints: a guess at them, where their envelopes are loose.

Many are convex in truth, as a perspective is, though the rules cannot tell. The others' tangents
can be violated at a price (Viswanathan and Grossmann, "A combined penalty function and
outer-approximation method for MINLP optimization").
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, joined
from dccp_ext.program.gradients import gradients
from dccp_ext.program.point import Point
from dccp_ext.search.integer.linear import Linear
from dccp_ext.search.integer.settings import INTEGER
from dccp_ext.termination.incumbent import Iterate


@dataclass(frozen=True)
class _AtOnePoint:
    x: Array
    values: Array
    """Of all the terms."""
    terms: Array
    signs: Array
    """The side of each term that was pressed on."""
    slopes: Sparse
    prices: Array


class Tangents:
    def __init__(self, root: Point) -> None:
        program = root.program
        is_nonconvex = ~program.constraints.is_convex[: program.row_count]
        self._terms = program.objective + np.flatnonzero(
            np.append(~program.facts.is_convex[program.objective], is_nonconvex)
        )
        self._is_two_sided = np.append(False, program.constraints.is_equality)[
            self._terms - program.objective
        ]
        self._spreads, self._unit = root.tangents.term_spreads, root.objective_spread
        self._scales, self._objective = root.scales, program.objective
        self._points: deque[_AtOnePoint] = deque(maxlen=INTEGER.remembered_points)

    def add(self, iterate: Iterate) -> None:
        point, terms = iterate.point, self._terms
        if not (terms.size and point.is_inside):
            return
        values, spreads = point.terms[terms] / self._spreads[terms], self._spreads[terms]
        pulls = np.zeros(terms.size)
        if iterate.multipliers is not None and np.isfinite(iterate.stationarity):
            pulls = iterate.multipliers[terms] * spreads / self._unit
        is_violated = abs(values) > INTEGER.edge
        sides = np.where(
            is_violated, np.sign(values), np.sign(pulls) * (abs(pulls) > INTEGER.loose)
        )
        is_near = (values > -INTEGER.edge) | (terms == self._objective)
        signs = np.where(self._is_two_sided, sides, is_near)
        slopes = gradients(point, terms)
        own = (signs != 0) & (abs(slopes) @ self._scales < INTEGER.steepest * spreads)
        prices = INTEGER.elastic * np.maximum(abs(pulls), 1) * self._unit / spreads
        self._points.append(
            _AtOnePoint(point.x, point.terms, terms[own], signs[own], slopes[own], prices[own])
        )

    def impose(self, linear: Linear) -> None:
        """Each tangent is first lowered until it lies below its term at every known point."""
        if not (points := self._points):
            return
        terms, signs, prices = (
            joined([getattr(each, name) for each in points])
            for name in ("terms", "signs", "prices")
        )
        slopes = sp.diags_array(signs) @ sp.vstack([each.slopes for each in points])
        heights = np.min([signs * each.values[terms] - slopes @ each.x for each in points], axis=0)
        slacks = linear.unknowns(terms.shape, (0.0, np.inf), self._spreads[terms], prices)
        rows = -sp.hstack([sp.csr_array(heights[:, None]), slopes], format="csr")
        linear.require_rows(rows, (linear.first_term + terms, signs), (slacks, 1.0))
