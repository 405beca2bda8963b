"""Checks on options, which name the option and its range."""

import math
from numbers import Integral, Real
from typing import Any


def check_number(
    name: str, value: Any, least: float = 0.0, strict: bool = True, most: float = math.inf
) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and (value > least if strict else value >= least) and value < most):
        wanted = f"{'above' if strict else 'of at least'} {least:g}"
        wanted += f" and below {most:g}" if math.isfinite(most) else ""
        raise ValueError(f"{name} must be a finite number {wanted}, not {value!r}.")


def check_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_choice(name: str, value: Any, *choices: Any) -> None:
    is_comparable = isinstance(value, str | Integral) and not isinstance(value, bool)
    if not (is_comparable and value in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}.")


def check_schedule(tau: Any, mu: Any, tau_max: Any) -> None:
    check_number("tau", tau)
    check_number("mu", mu, 1, strict=False)
    check_number("tau_max", tau_max, tau, strict=False)
