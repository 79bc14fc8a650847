"""A linear model whose log standard deviation has regressors, with analytic derivatives.

xtspj fit sample_data/wages.csv '(main: lwage = union married) (lnsigma: = educ exper)' \\
    --xtset nr year --model specs/models/heteroskedastic.py:Heteroskedastic --method like
"""

import numpy as np

from xtspj_cli import Model


class Heteroskedastic(Model):
    def log_density(self, y, xb, lnsigma):
        z = (y - xb) / np.exp(lnsigma)
        return -0.5 * (np.log(2 * np.pi) + z**2) - lnsigma

    def gradient(self, y, xb, lnsigma):
        sigma = np.exp(lnsigma)
        z = (y - xb) / sigma
        return [z / sigma, z**2 - 1]

    def hessian(self, y, xb, lnsigma):
        sigma = np.exp(lnsigma)
        z = (y - xb) / sigma
        return [
            [-1 / sigma**2],
            [-2 * z / sigma, -2 * z**2],
        ]
