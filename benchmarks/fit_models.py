"""Regressions in the families of NIST's Statistical Reference Datasets, and a few more.

The formulas, the sizes of their parameters and the two starts follow that collection. The data are
drawn here, so each reference is SciPy's fit from the parameters that made them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import least_squares

import dccp_ext as dc
from dccp_ext.arrays import Array

NUMPY = SimpleNamespace(exp=np.exp, log=np.log, sin=np.sin, cos=np.cos, atan=np.arctan)
CVXPY = SimpleNamespace(exp=cp.exp, log=cp.log, sin=cp.nlp.sin, cos=cp.nlp.cos, atan=dc.atan)
Formula = Callable[[SimpleNamespace, Any, Array], Any]
"""Of a library, the parameters and the abscissae."""


@dataclass(frozen=True)
class Regression:
    formula: Formula
    abscissae: Array
    noise: float
    truth: Sequence[float]
    far: Sequence[float]
    near: Sequence[float]

    def data(self, seed: int) -> Array:
        errors = np.random.default_rng(seed).normal(0, self.noise, self.abscissae.size)
        return np.asarray(self.formula(NUMPY, self.truth, self.abscissae) + errors)

    def problem(self, data: Array, start: Sequence[float] | None) -> cp.Problem:
        b = cp.Variable(len(self.truth), value=None if start is None else np.array(start, float))
        return cp.Problem(
            cp.Minimize(cp.sum_squares(self.formula(CVXPY, b, self.abscissae) - data))
        )

    def by_scipy(self, data: Array, start: Sequence[float]) -> float:
        """The sum of squares that MINPACK's Levenberg-Marquardt reaches, with exact slopes."""
        with np.errstate(all="ignore"):
            fit = least_squares(
                lambda b: self.formula(NUMPY, b, self.abscissae) - data,
                np.array(start, float),
                jac="cs",
                method="lm",
                x_scale="jac",
                max_nfev=5000,
                **dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15),
            )
        return float(2 * fit.cost)

    def is_reached(self, data: Array, value: float) -> bool:
        return value <= self.by_scipy(data, self.truth) * (1 + 1e-5) + 1e-20


def saturation(m: SimpleNamespace, b: Any, x: Array) -> Any:
    return b[0] * (1 - m.exp(-b[1] * x))


def decays(count: int, first: int = 0) -> Formula:
    return lambda m, b, x: sum(
        b[k] * m.exp(-b[k + 1] * x) for k in range(first, first + 2 * count, 2)
    )


def peaks(count: int, first: int = 0) -> Formula:
    return lambda m, b, x: sum(
        b[k] * m.exp(-((x - b[k + 1]) ** 2) / b[k + 2] ** 2)
        for k in range(first, first + 3 * count, 3)
    )


def two_peaks_on_a_decay(m: SimpleNamespace, b: Any, x: Array) -> Any:
    return decays(1)(m, b, x) + peaks(2, first=2)(m, b, x)


def rational(degree: int) -> Formula:
    def formula(m: SimpleNamespace, b: Any, x: Array) -> Any:
        powers = np.vander(x, degree + 1, increasing=True)
        return (powers @ b[: degree + 1]) / (1 + powers[:, 1:] @ b[degree + 1 :])

    return formula


def cycles(m: SimpleNamespace, b: Any, x: Array) -> Any:
    angles = {1: 2 * np.pi * x / 12, 4: 2 * np.pi * x / b[3], 7: 2 * np.pi * x / b[6]}
    return b[0] + sum(b[k] * m.cos(at) + b[k + 1] * m.sin(at) for k, at in angles.items())


def _ringing(m: SimpleNamespace, b: Any, x: Array) -> Any:
    decay, wave = b[0] * m.exp(-b[1] * x), m.sin(b[2] * x + b[3])
    return decay * wave if m is NUMPY else cp.multiply(decay, wave)


_span = np.linspace
_LANCZOS = [1.2, 0.3, 5.6, 5.5, 6.5, 7.6], [0.5, 0.7, 3.6, 4.2, 4, 6.3]
REGRESSIONS = {
    "misra_a": Regression(
        saturation, _span(77, 760, 14), 0.1, [239, 5.5e-4], [500, 1e-4], [250, 5e-4]
    ),
    "misra_b": Regression(
        lambda m, b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
        *(_span(77, 760, 14), 0.08, [338, 3.9e-4], [500, 1e-4], [300, 2e-4]),
    ),
    "misra_c": Regression(
        lambda m, b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
        *(_span(77, 760, 14), 0.06, [636, 2.1e-4], [500, 1e-4], [600, 2e-4]),
    ),
    "misra_d": Regression(
        lambda m, b, x: b[0] * b[1] * x / (1 + b[1] * x),
        *(_span(77, 760, 14), 0.07, [437, 3e-4], [500, 1e-4], [450, 3e-4]),
    ),
    "box_bod": Regression(
        saturation, np.array([1.0, 2, 3, 5, 7, 10]), 15, [214, 0.55], [1, 1], [100, 0.75]
    ),
    "chwirut": Regression(
        lambda m, b, x: m.exp(-b[0] * x) / (b[1] + b[2] * x),
        *(_span(0.5, 6, 18).repeat(3), 3.2, [0.17, 5.2e-3, 0.012]),
        *([0.1, 0.01, 0.02], [0.15, 0.008, 0.01]),
    ),
    "dan_wood": Regression(
        lambda m, b, x: b[0] * m.exp(b[1] * np.log(x)),
        *(_span(1.3, 1.68, 6), 0.03, [0.77, 3.86], [1, 5], [0.7, 4]),
    ),
    "lanczos_exact": Regression(
        decays(3), _span(0, 1.15, 24), 0, [0.095, 1, 0.86, 3, 1.56, 5], *_LANCZOS
    ),
    "lanczos": Regression(
        decays(3), _span(0, 1.15, 24), 3e-5, [0.095, 1, 0.86, 3, 1.56, 5], *_LANCZOS
    ),
    "gauss_apart": Regression(
        *(two_peaks_on_a_decay, _span(1, 250, 250), 2.4),
        [99, 0.0105, 100, 67.5, 23, 72, 179, 18.4],
        *([97, 0.009, 100, 65, 20, 70, 178, 16.5], [94, 0.0105, 99, 63, 25, 71, 180, 20]),
    ),
    "gauss_blended": Regression(
        *(two_peaks_on_a_decay, _span(1, 250, 250), 2.4),
        [99, 0.011, 101, 111.6, 23.3, 74, 147.8, 19.7],
        *([94.9, 0.009, 90.1, 113, 20, 73.8, 140, 20], [96, 0.0096, 80, 110, 25, 74, 139, 25]),
    ),
    "kirby": Regression(
        *(rational(2), _span(10, 371, 151), 0.16, [1.67, -0.139, 2.6e-3, -1.72e-3, 2.17e-5]),
        *([2, -0.1, 3e-3, -1e-3, 1e-5], [1.5, -0.15, 2.5e-3, -1.5e-3, 2e-5]),
    ),
    "hahn": Regression(
        *(rational(3), _span(14, 850, 236), 0.08),
        [1.078, -0.1227, 4.086e-3, -1.426e-6, -5.761e-3, 2.405e-4, -1.231e-7],
        *([10, -1, 0.05, -1e-5, -0.05, 1e-3, -1e-6], [1, -0.1, 5e-3, -1e-6, -5e-3, 1e-4, -1e-7]),
    ),
    "thurber": Regression(
        *(rational(3), _span(-3.07, 2.2, 37), 13, [1288, 1491, 583, 75.4, 0.966, 0.398, 0.0497]),
        *([1000, 1000, 400, 40, 0.7, 0.3, 0.03], [1300, 1500, 500, 75, 1, 0.4, 0.05]),
    ),
    "mgh09": Regression(
        lambda m, b, x: b[0] * (x**2 + b[1] * x) / (x**2 + b[2] * x + b[3]),
        *(1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16]), 0.005),
        *([0.193, 0.191, 0.123, 0.136], [25, 39, 41.5, 39], [0.25, 0.39, 0.415, 0.39]),
    ),
    "mgh10": Regression(
        lambda m, b, x: b[0] * m.exp(b[1] / (x + b[2])),
        *(_span(50, 125, 16), 2.6, [5.6e-3, 6181, 345], [2, 4e5, 2.5e4], [0.02, 4000, 250]),
    ),
    "mgh17": Regression(
        lambda m, b, x: b[0] + decays(2, first=1)(m, b, x),
        *(_span(0, 320, 33), 1.4e-3, [0.375, 1.94, 0.0129, -1.46, 0.0221]),
        *([50, 150, 1, -100, 2], [0.5, 1.5, 0.01, -1, 0.02]),
    ),
    "eckerle": Regression(
        lambda m, b, x: b[0] / b[1] * m.exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
        np.r_[400:435:5, 435:466:1.5, 470:501:5],
        *(0.007, [1.55, 4.09, 451.5], [1, 10, 500], [1.5, 5, 450]),
    ),
    "logistic": Regression(
        lambda m, b, x: b[0] / (1 + m.exp(b[1] - b[2] * x)),
        *(_span(9, 79, 9), 1.1, [72.5, 2.6, 0.067], [100, 1, 0.1], [75, 2.5, 0.07]),
    ),
    "richards": Regression(
        lambda m, b, x: b[0] * m.exp(-m.log(1 + m.exp(b[1] - b[2] * x)) / b[3]),
        *(_span(1, 15, 15), 20, [700, 5.3, 0.76, 1.28], [100, 10, 1, 1], [700, 5, 0.75, 1.3]),
    ),
    "bennett": Regression(
        lambda m, b, x: b[0] * m.exp(-m.log(b[1] + x) / b[2]),
        *(_span(7.4, 12.3, 154), 1.9e-3, [-2524, 46.7, 0.932], [-2000, 50, 0.8], [-1500, 45, 0.85]),
    ),
    "enso": Regression(
        *(cycles, _span(1, 168, 168), 2.2, [10.5, 3.1, 0.53, 44.3, -1.6, 0.53, 26.9, 0.21, 1.5]),
        *([11, 3, 0.5, 40, -0.7, -1.3, 25, -0.3, 1.4], [10, 3, 0.5, 44, -1.5, 0.5, 26, -0.1, 1.5]),
    ),
    "nelson": Regression(
        lambda m, b, x: b[0] - np.diag(2.0 ** (np.arange(x.size) % 7)) @ (b[1] * m.exp(-b[2] * x)),
        *(np.repeat([180.0, 225, 250, 275], 32), 0.17, [2.59, 5.6e-9, -0.0577]),
        *([2, 1e-4, -0.01], [2.5, 5e-9, -0.05]),
    ),
    "roszman": Regression(
        lambda m, b, x: b[0] - b[1] * x - m.atan(b[2] / (x - b[3])) / np.pi,
        *(_span(-4870, -464, 25), 0.005, [0.202, -6.2e-6, 1204, -181]),
        *([0.1, -1e-5, 1000, -100], [0.2, -5e-6, 1200, -150]),
    ),
    # These are not in the collection.
    "three_peaks": Regression(
        *(peaks(3), _span(1000, 1800, 200), 0.02, [1, 1180, 15, 0.6, 1350, 40, 2, 1600, 12]),
        *([1, 1300, 50, 1, 1400, 50, 1, 1500, 50], [1, 1190, 20, 1, 1340, 30, 1, 1610, 20]),
    ),
    "ringing": Regression(
        _ringing, _span(0, 10, 120), 0.05, [2, 0.3, 7.3, 0.8], [1, 1, 1, 1], [1, 0.5, 7, 0]
    ),
    "dose_response": Regression(
        lambda m, b, x: b[0] + (b[1] - b[0]) / (1 + m.exp(b[2] * (np.log(x) - m.log(b[3])))),
        *(np.geomspace(1e-9, 1e-4, 22), 2, [5, 98, 1.3, 3e-7], [1, 1, 1, 1], [0, 100, 1, 1e-6]),
    ),
    "arrhenius": Regression(
        lambda m, b, x: b[0] * m.exp(-b[1] / (8.314 * x)),
        *(_span(300, 400, 12), 0.3, [4e9, 6e4], [1, 1], [1e9, 5e4]),
    ),
}
