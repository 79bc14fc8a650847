"""Arithmetic that several likelihoods need."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from xtspj_cli.arrays import Array, demeaned, unit_means
from xtspj_cli.models.base import Derivatives


def log_mean_exp(values: Array) -> Array:
    """For each unit, without overflow."""
    means = unit_means(np.exp(values))
    if ((means > 1e-250) & (means < 1e250)).all():
        return np.log(means)
    peak = values.max(axis=0)
    shifted: Array = peak + np.log(unit_means(np.exp(values - peak)))
    return shifted


def on_counts(function: Callable[[Array], Array], y: Array) -> Array:
    """`function(y)`, worked out once for each value if they are small whole numbers."""
    largest = y.max()
    if largest < y.size / 4:
        whole = y.astype(np.intp)
        if (whole == y).all():
            return function(np.arange(largest + 1)).take(whole, axis=-1)
    return function(y)


def within_variance(values: Array) -> float:
    deviations = demeaned(values)
    return float(np.vdot(deviations, deviations) / values.size)


def exponential_of(
    value: Array, gradient: Sequence[Any], hessian: Sequence[Sequence[Any]] | None = None
) -> Derivatives:
    """exp of a function, from that function's own derivatives; it is linear if no `hessian`."""
    level = np.exp(value)
    return Derivatives(
        level,
        [level * slope for slope in gradient],
        [
            [
                level * (slope * gradient[k] + (hessian[j][k] if hessian else 0))
                for k in range(j + 1)
            ]
            for j, slope in enumerate(gradient)
        ],
    )
