"""The rows that a unit's own intercept and slopes predict perfectly."""

import numpy as np

from xtspj_cli.arrays import Array, unit_sums
from xtspj_cli.panel.own_effects import coordinates, own_basis, spanned

_ROUNDING, _CLEAR = 1e-7, 1e-6  # residuals, on a target of one
_FAR = 1e300
_PINNED = 100.0
_MOST_STEPS = 300
_SHARES = 0.5 ** np.arange(10)


def separated_by_slopes(tails: Array, slopes: Array) -> Array:
    """`tails` give the direction in which each row's index can run off to its gain."""
    if not tails.any():
        return np.zeros(tails.shape, bool)
    return (
        _by_one(tails, slopes[0])
        if len(slopes) == 1
        else _by_several(tails, own_basis(slopes).columns)
    )


def _by_one(tails: Array, variable: Array) -> Array:
    """Some value of the variable parts the rows that may rise from those that may fall."""
    marks = np.zeros(tails.shape, bool)
    not_rising, not_falling = (tails < 0) * _FAR, (tails > 0) * _FAR
    for z in (variable, -variable):
        lowest, highest = (z + not_rising).min(axis=0), (z - not_falling).max(axis=0)
        units = np.flatnonzero(highest <= lowest)
        marks[:, units] |= (highest < lowest)[units] | (z[:, units] != lowest[units])
    return marks


def _by_several(tails: Array, basis: Array) -> Array:
    """The search of separation.py, with each unit taking steps of its own."""
    marks, units = np.zeros(tails.shape, bool), np.arange(tails.shape[1])
    z = np.zeros(tails.shape)
    for _ in range(_MOST_STEPS):
        weights = np.where(tails, tails * (tails - z) > -_ROUNDING, _PINNED)
        step = spanned(coordinates(basis, weights, weights * (tails - z)), basis)
        signed = weights * tails * (tails - z - step)
        is_cleared = (signed > _CLEAR) & (signed >= -_ROUNDING).all(axis=0)
        losses = [_loss(tails, z + share * step) for share in _SHARES]
        z = z + step * np.where(is_cleared.any(axis=0), 1, _SHARES[np.argmin(losses, axis=0)])
        tails = np.where(is_cleared, 0, tails)
        fits = np.where(tails, tails * z > 0.5, abs(z) < _ROUNDING).all(axis=0)
        is_still = ~is_cleared.any(axis=0) & (abs(step) < _CLEAR).all(axis=0)
        done = fits | is_still | ~tails.any(axis=0)
        marks[:, units[done]] = tails[:, done] != 0
        if done.all():
            break
        units = units[~done]
        tails, z, basis = (each[..., ~done] for each in (tails, z, basis))
    return marks


def _loss(tails: Array, z: Array) -> Array:
    return unit_sums(np.where(tails, np.maximum(1 - tails * z, 0) ** 2, _PINNED * z**2))
