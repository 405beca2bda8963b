"""Smooth functions that SCIP lacks: by an equation that they solve, or within a narrow band."""

import math

import numpy as np

from dccp_ext.certify.quantity import Quantity
from dccp_ext.certify.writer import Writer

NORMCDF_CUBIC, NORMCDF_ERROR = 0.044715, 2e-4
"""The normal distribution is within the error of ``(1 + tanh(sqrt(2/pi) (a + c a^3))) / 2``."""
TAIL_SHARE, TAIL_SHIFT, LOG_NDTR_ERROR = 0.339, 5.51, 6e-3
"""Borjesson and Sundberg, "Simple approximations of the error function Q(x) for communications
applications": the density over ``(1 - share) a + share sqrt(a^2 + shift)`` is the tail, to 0.3%."""
STIRLING_ERROR = 1 / (1260 * 2**5)
"""The first term that is left out of Stirling's series, at its least argument."""
LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def tanh(writer: Writer, arg: Quantity) -> Quantity:
    """With no positive exponent: SCIP takes a value beyond 1e20 for an infeasible one."""
    arg = writer.named(arg)
    result = writer.variable(math.tanh(arg.value), lower=-1, upper=1)
    falling, rising = (-abs(arg) - arg).through(np.exp), (arg - abs(arg)).through(np.exp)
    writer.zero((result + 1) * falling + (result - 1) * rising)
    return result


def asinh(writer: Writer, arg: Quantity) -> Quantity:
    result = writer.variable(math.asinh(arg.value))
    writer.zero(result.through(np.exp) - (-result).through(np.exp) - arg * 2)
    return result


def atan(writer: Writer, arg: Quantity) -> Quantity:
    angle = writer.variable(math.atan(arg.value), 1.0, -math.pi / 2, math.pi / 2)
    writer.zero(angle.through(np.sin) - writer.named(arg) * angle.through(np.cos))
    return angle


def atan2(writer: Writer, height: Quantity, base: Quantity) -> Quantity:
    """On its jump, it may take either side."""
    angle = writer.variable(math.atan2(height.value, base.value), 1.0, -math.pi, math.pi)
    height, base = writer.named(height), writer.named(base)
    sine, cosine = angle.through(np.sin), angle.through(np.cos)
    writer.zero(base * sine - height * cosine)
    writer.at_most_zero(-(base * cosine + height * sine))
    return angle


def near_normcdf(writer: Writer, arg: Quantity) -> Quantity:
    arg = writer.named(arg)
    return tanh(writer, (arg + arg**3 * NORMCDF_CUBIC) * math.sqrt(2 / math.pi)) * 0.5 + 0.5


def near_erf(writer: Writer, arg: Quantity) -> Quantity:
    return near_normcdf(writer, arg * math.sqrt(2)) * 2 - 1


def near_log_ndtr(writer: Writer, arg: Quantity) -> Quantity:
    """Its value at the negative part, plus that at the positive part, less that at zero."""

    def log_tail(part: Quantity) -> Quantity:
        part = writer.named(part * 0.5)
        divisor = part * (1 - TAIL_SHARE) + (part**2 + TAIL_SHIFT) ** 0.5 * TAIL_SHARE
        return part**2 * -0.5 - divisor.log() - LOG_ROOT_TWO_PI

    arg = writer.named(arg)
    below, above = log_tail(abs(arg) - arg), log_tail(abs(arg) + arg)
    return below + (-above.through(np.exp) + 1).log() + math.log(2)


def near_log_gamma(writer: Writer, arg: Quantity) -> Quantity:
    """Stirling's series two steps further on, where it is accurate."""
    arg = writer.named(arg)
    far = writer.named(arg + 2)
    series = (far - 0.5) * far.log() - far + far**-1 * (1 / 12) - far**-3 * (1 / 360)
    return series - arg.log() - (arg + 1).log() + LOG_ROOT_TWO_PI
