"""Keeps the Newton system regular: a shift of the Hessian, and a relief of the equalities."""

from collections.abc import Iterator

LEAST_SHIFT, FIRST_SHIFT, GREATEST_SHIFT = 1e-10, 1e-4, 1e20
"""In natural units. The least is always there, as a zero pivot would end the factorisation."""
FIRST_GROWTH, GROWTH, DECAY = 10.0, 8.0, 3.0
"""As Wachter and Biegler change the shift, but for a first growth that overshoots less."""
RETRY_UNSHIFTED = 3
"""In a run of shifted steps, no shift is tried only this often, which saves factorisations."""
FITTING_SHARE = 0.3
"""After a cut step, the next one is allowed to be some three times as long."""
SHORT_STEP = 0.03
"""In scales. A whole step that is shorter was damped too much, so the shift falls faster."""
LEAST_RELIEF, FIRST_RELIEF, GREATEST_RELIEF = 1e-15, 1e-9, 1e-8
"""The equalities' diagonal, which keeps the system regular whatever their rank."""
ACCURATE, INACCURATE = 1e-8, 1e-6
"""Relative residuals of a solve, at which the relief may fall and must rise."""
TOLERATED = 1e-2
"""The share of the equalities' residual that the relief may leave standing."""
CURVED = 1e-6
"""A larger shift shows that the problem is not convex here, unless rounding called for it."""
PIVOT_ROUNDING = 2e-14
"""A hundred roundings. Elimination of a relieved equality leaves this, over the relief, in the
Hessian."""


class Regulariser:
    def __init__(self, has_equalities: bool) -> None:
        self.shift, self.relief = 0.0, FIRST_RELIEF
        self._last_shift, self._streak, self._was_cut = 0.0, 0, False
        self._rounding = PIVOT_ROUNDING * has_equalities

    @property
    def is_curved(self) -> bool:
        return self.shift > max(CURVED, self._rounding / self.relief)

    @property
    def noise(self) -> float:
        """The dual residual that a shift against rounding leaves, and no step can remove."""
        return 0.0 if self.is_curved else self.shift

    def shifts(self) -> Iterator[float]:
        """Rising shifts to try, until the caller finds one that gives the inertia of a minimum."""
        eased = max(self._last_shift / DECAY, LEAST_SHIFT) if self._last_shift else FIRST_SHIFT
        if not self._was_cut and (self._streak < 2 or self._streak % RETRY_UNSHIFTED == 0):
            self.shift = 0.0
            yield LEAST_SHIFT
        self.shift = eased
        while self.shift < GREATEST_SHIFT:
            yield self.shift
            self.shift *= GROWTH if self._last_shift else FIRST_GROWTH

    def note_cut(self, fitting: float) -> None:
        """``fitting`` is the shift under which the step would have been as short as it was cut."""
        self._was_cut = True
        self._last_shift = max(DECAY * max(2 * self.shift, FITTING_SHARE * fitting), FIRST_SHIFT)

    def note_step(self, length: float, was_whole: bool) -> None:
        self._was_cut = False
        self._streak = self._streak + 1 if self.shift else 0
        if self.shift:
            factor = min(max(length / SHORT_STEP, SHORT_STEP), 1.0) if was_whole else 1.0
            self._last_shift = self.shift * factor

    def note_solve(self, error: float, left_standing: float) -> None:
        """Without pivoting, a small relief costs digits; a large one slows the convergence."""
        if error > INACCURATE:
            self.relief = min(self.relief * 10, GREATEST_RELIEF)
        elif left_standing > TOLERATED and error < ACCURATE:
            self.relief = max(self.relief / 10, LEAST_RELIEF)

    def relieve(self) -> bool:
        """After a useless solve. Returns whether the relief had been lowered."""
        was_low, self.relief = self.relief < FIRST_RELIEF, max(self.relief, FIRST_RELIEF)
        return was_low
