"""How large, and how near to a pole, each number of a translation may be for SCIP to follow it."""

import numpy as np

from dccp_ext.arrays import Array, entry_rows, group_max
from dccp_ext.certify.formulas import is_opaque
from dccp_ext.certify.settings import CERTIFY
from dccp_ext.certify.translation import Translation
from dccp_ext.kernels.base import Domain
from dccp_ext.kernels.indefinite import Product, Reciprocal, Smooth
from dccp_ext.kernels.scalar import Square
from dccp_ext.kernels.shared import Shared
from dccp_ext.kernels.vector import PNorm
from dccp_ext.program.point import Point

SCIPS_ZERO, SCIPS_TOLERANCE = 1e-9, 1e-6


class TrustedRange:
    """Its arrays run over the program's columns and then its terms."""

    def __init__(self, translation: Translation) -> None:
        self.program = program = translation.point.program
        scales, (height, width) = translation.scales, program.matrix.shape
        self.variable_scales = scales[program.variables]
        self.owners = np.arange(scales.size)
        """For an argument, the column of its node."""
        self.has_opaque_nodes = any(is_opaque(batch.kernel) for batch in program.batches)
        largest, nearest = np.full(scales.size, np.inf), np.zeros(scales.size)
        largest[1:width] = CERTIFY.largest_other
        largest[program.variables] = CERTIFY.largest_polynomial
        reach = np.full(scales.size, np.inf)
        reach[program.variables] = CERTIFY.reach
        for batch in program.batches:
            kernel, terms = batch.kernel, width + batch.args(np.arange(height))
            self.owners[terms] = np.r_[batch.columns][:, None]
            if is_opaque(kernel):
                largest[batch.columns], reach[batch.columns] = np.inf, CERTIFY.reach
                continue
            nearest[terms[:, batch.domain >= Domain.POSITIVE]] = CERTIFY.nearest_to_pole
            if isinstance(kernel, Product | Square | Shared):
                largest[batch.columns] = CERTIFY.largest_polynomial
            elif isinstance(kernel, Reciprocal | Smooth):
                largest[terms] = CERTIFY.largest_other
            elif isinstance(kernel, PNorm):
                largest[terms] = CERTIFY.largest_polynomial ** (1 / kernel.exponent)
        self._largest, self._nearest = largest * scales, nearest * scales
        self._reach, self._centre = reach * scales, np.pad(translation.point.columns, (0, height))
        self._mind_dropped_entries(scales)

    def _mind_dropped_entries(self, scales: Array) -> None:
        """SCIP drops from a sum any column that is tiny beside it, however large that may get."""
        program, matrix = self.program, self.program.matrix
        rows, constants = entry_rows(matrix), matrix @ np.eye(1, matrix.shape[1])[0]
        is_far_bound = np.zeros(matrix.shape[0], dtype=bool)  # To drop it only relaxes.
        is_far_bound[program.rows] = ~program.constraints.is_equality[: program.row_count]
        is_far_bound &= (constants < 0) & (program.facts.sole_variable >= 0)
        parts = abs(matrix.data) * np.nan_to_num(scales[matrix.indices], nan=0)
        is_dropped = (parts < SCIPS_ZERO * scales[matrix.shape[1] + rows]) & ~is_far_bound[rows]
        sizes = np.maximum(group_max(rows, parts, constants.size), abs(constants))[rows]
        columns, limits = matrix.indices[is_dropped], SCIPS_TOLERANCE * sizes / abs(matrix.data)
        np.minimum.at(self._largest, columns, limits[is_dropped])
        # A huge constant shows where the model expects a variable to go.
        np.maximum.at(self._reach, columns, 10 * abs(constants[rows] / matrix.data)[is_dropped])

    def holds(self, point: Point) -> bool:
        values = np.append(point.columns, point.terms)
        return point.is_finite and not self.gaps_within(values, values)[0].size

    def within_reach(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """These limits, with far ones for those of SCIP's variables that have none."""
        return (
            np.where(np.isinf(lower), np.minimum(self._centre, upper) - self._reach, lower),
            np.where(np.isinf(upper), np.maximum(self._centre, lower) + self._reach, upper),
        )

    def gaps_within(self, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """The untrusted stretches that these limits meet: the place of each, and its two ends."""
        far = np.full(lower.size, np.inf)
        lowest = np.array([self._largest, -far, -self._nearest])
        highest = np.array([far, -self._largest, self._nearest])
        is_met = (lowest < highest) & (lower < highest) & (upper > lowest)
        return np.nonzero(is_met)[1], lowest[is_met], highest[is_met]
