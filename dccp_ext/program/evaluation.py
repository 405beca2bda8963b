"""The one pass that evaluates levels of terms and nodes, at one point or at many."""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.matvec import add_product, is_finite
from dccp_ext.program.program import Level


@dataclass
class Faults:
    """Where an evaluation had to go on with stand-ins."""

    is_undefined: Array
    """For each column, whether its node left its domain or overflowed. The first column stands for
    the terms."""
    is_finite: bool = True


def evaluate(levels: list[Level], columns: Array, terms: Array) -> Faults | None:
    """Fill in the nodes' ``columns``, and add to ``terms``. Both may have a row for each point.

    Arguments below their domain are raised to its edge, and what is not finite becomes zero, so
    no kernel sees what it cannot take. Returns None if there was no need.
    """
    faults, is_single = None, columns.ndim == 1
    for level in levels:
        own = terms[..., level.terms]
        if is_single:
            add_product(level.matrix, columns, own)
        else:
            own += columns[:, : level.fastest.shape[1]] @ level.fastest.T
        if not is_finite(own.ravel()):
            faults = faults or Faults(np.zeros(columns.shape, dtype=bool))
            faults.is_undefined[..., 0] |= _zeroed(own, faults).any(axis=-1)
        for batch in level.batches:
            args = terms[..., batch.terms].reshape(-1, batch.arity)
            if batch.floor is not None and np.count_nonzero(is_below := args < batch.floor):
                faults = faults or Faults(np.zeros(columns.shape, dtype=bool))
                is_outside = faults.is_undefined[..., batch.columns]
                is_outside[:] = is_below.any(axis=1).reshape(is_outside.shape)
                args = np.maximum(args, batch.floor)
            values = batch.kernel.value(args)
            columns[..., batch.columns] = values if is_single else values.reshape(len(columns), -1)
        if level.batches and not is_finite((nodes := columns[..., level.columns]).ravel()):
            faults = faults or Faults(np.zeros(columns.shape, dtype=bool))
            faults.is_undefined[..., level.columns] |= _zeroed(nodes, faults)
    return faults


def _zeroed(values: Array, faults: Faults) -> Array:
    is_faulty, faults.is_finite = ~np.isfinite(values), False
    values[is_faulty] = 0
    return is_faulty
