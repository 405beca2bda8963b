"""Starts for a fit. Its parameters may be of any size, and its linear ones need no guess."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.methods.fits.linear_fits import best_of
from dccp_ext.methods.fits.settings import FIT
from dccp_ext.methods.fits.squares import SumOfSquares
from dccp_ext.program.program import Program
from dccp_ext.program.samples import can_be_sampled, most_samples, sampling_work


def zeros_of_terms(program: Program) -> Array:
    """For each term of one variable, the value at which it vanishes."""
    constants = program.matrix @ np.eye(1, program.matrix.shape[1])[0]
    return np.asarray(-constants / program.facts.sole_weight)


class Guesser:
    def __init__(
        self,
        fit: SumOfSquares,
        sample_box: tuple[Array, Array],
        hints: Array,
        random: np.random.Generator,
    ) -> None:
        """``hints`` are the user's start. They and the ``sample_box`` are NaN where not given."""
        self._fit, self._sample_box, self._hints, self._random = fit, sample_box, hints, random
        program, width = fit.program, 1 + int(fit.is_linear.sum())
        count = FIT.samples if can_be_sampled(program) else FIT.costly_samples
        self._count = min(count, most_samples(program) // width + 1)
        self.work = FIT.rounds * sampling_work(program, self._count * width)
        """Of one guess."""
        zeros = zeros_of_terms(program)
        owners = np.where(zeros != 0, program.facts.sole_variable, -1)[: program.objective]
        self._landmarks = [zeros[np.flatnonzero(owners == k)] for k in range(hints.size)]
        """Where an atom's argument changes sign: for a peak's centre, these are the abscissae."""

    def guess(self, known: Array) -> Array:
        """Fills in the entries that are NaN.

        1. Draw many points.
        2. Keep the one that fits best, with its linear variables solved for.
        3. Draw a few of its entries anew, many times over, and go back to step 2.
        """
        fit, is_open = self._fit, np.isnan(known)
        best = best_of(fit, np.where(is_open, self._draws(), known))
        is_open &= ~fit.is_linear
        for _ in range(FIT.rounds - 1):
            shares = self._random.random((self._count, known.size))
            is_new = is_open & (shares * is_open.sum() < FIT.varied_entries)
            best = best_of(fit, np.vstack([best, np.where(is_new, self._draws(), best)]))
        return best

    def _draws(self) -> Array:
        """Each entry is of any size about its unit or its hint, at a landmark, or in its box."""
        program, random, shape = self._fit.program, self._random, (self._count, self._hints.size)
        factors = 10 ** random.normal(0, FIT.decades, shape)
        signs = np.where(random.random(shape) < FIT.negative_share, -1, 1)
        draws = program.origins + program.units * signs * factors
        is_hinted = (abs(self._hints) > 0) & (random.random(shape) < 1 / 2)
        draws = np.where(is_hinted, self._hints * np.sqrt(factors), draws)
        for column, landmarks in zip(draws.T, self._landmarks, strict=True):
            if landmarks.size > 1:
                is_chosen = random.random(self._count) < 1 / 2
                column[is_chosen] = random.uniform(
                    landmarks.min(), landmarks.max(), is_chosen.sum()
                )
        is_sampled, box = ~np.isnan(self._sample_box[0]), program.box
        lower, upper = np.where(is_sampled, self._sample_box, (box.lower, box.upper))
        folded = np.where(np.isfinite(lower), lower + abs(draws), upper - abs(draws))
        uniform = lower + random.random(shape) * (upper - lower)
        within = np.where(np.isfinite(uniform), uniform, folded)
        return np.where(is_sampled | (draws < lower) | (draws > upper), within, draws)
