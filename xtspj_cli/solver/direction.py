"""Which way to step, given a score and an information matrix."""

from dataclasses import dataclass

import numpy as np

from xtspj_cli.arrays import Array, runs

_FLAT = 1e-13  # an eigenvalue of the scaled information that is only rounding


@dataclass(frozen=True)
class Direction:
    step: Array
    concave: bool  # whether it is Newton's own step
    flat: Array | None = None  # a direction without curvature, if there is one


def ascent(score: Array, information: Array, sizes: list[int]) -> Direction:
    """Newton's step where the objective is concave; elsewhere one for each equation alone."""
    values, vectors = _eigen(information)
    if (values > _FLAT).all():
        return Direction(vectors @ (score @ vectors / values), concave=True)
    if values[0] > -_FLAT:
        return Direction(np.zeros(len(score)), concave=False, flat=vectors[:, 0])
    steps = []
    for own in runs(sizes):
        values, vectors = _eigen(information[own, own])
        steps.append(vectors @ (score[own] @ vectors / np.maximum(abs(values), 1e-3)))
    return Direction(np.concatenate(steps), concave=False)


def positive_inverse(information: Array) -> Array | None:
    """The inverse, if the matrix is positive definite."""
    if not np.isfinite(information).all():
        return None
    values, vectors = _eigen(information)
    inverse: Array = (vectors / values) @ vectors.T
    return inverse if (values > _FLAT).all() else None


def _eigen(information: Array) -> tuple[Array, Array]:
    """Of the matrix scaled to a unit diagonal; the vectors come back in the original units."""
    scale = np.sqrt(np.abs(information.diagonal()))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    return values, vectors / scale[:, None]
