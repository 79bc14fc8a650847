"""An exponential mean with endogenous regressors: y = exp(x'theta + effect) + an error.

xtspj fit sample_data/wages.csv 'hours married (union = L.union)' --xtset nr year \\
    --model specs/models/nonlinear_iv.py:ExponentialIv --method parm
"""

import numpy as np

from xtspj_cli import Moments


class ExponentialIv(Moments):
    def moments(self, y, x, z, theta, effects):
        error = y - np.exp(np.tensordot(theta, x, 1) + effects[0])
        return [error, *(error * instrument for instrument in z)]

    def weight(self, y, x, z):
        """Each unit's own two-stage least squares, with errors relative to its mean outcome."""
        instruments = np.stack([np.ones_like(y), *z]).T
        products = instruments.swapaxes(1, 2) @ instruments / len(y)
        # On a common scale, or the pseudo-inverse would take small instruments for rounding.
        sizes = np.sqrt(np.einsum("nll->nl", products)).clip(1e-100)
        scale = sizes[:, None] * sizes[..., None]
        inverse = np.linalg.pinv(products / scale, 1e-12, hermitian=True) / scale
        return inverse / y.mean(axis=0)[:, None, None] ** 2

    def informative(self, y):
        return y.sum(axis=0) > 0

    def start_effects(self, y, x, z, theta):
        return np.log(y.sum(axis=0) / np.exp(np.tensordot(theta, x, 1)).sum(axis=0))
