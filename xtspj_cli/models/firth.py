"""Logit with Firth's penalty on each unit's effect, which keeps every effect finite."""

import numpy as np
from scipy.special import expit

from xtspj_cli.arrays import Array, unit_means, unit_sums
from xtspj_cli.models.base import Derivatives
from xtspj_cli.models.logit import Logit


class FirthLogit(Logit):
    """The penalty, half the log of a unit's information, is shared out among its rows.

    Each row's `hessian` is the derivative of the unit's whole score in that row's index.
    """

    def derivatives(self, response: Array, *indices: Array) -> Derivatives:
        plain = super().derivatives(response, *indices)
        weights = -plain.hessian[0][0]
        information = np.maximum(unit_sums(weights), 1e-300)
        shares = weights / information
        skews = shares * (1 - 2 * expit(indices[0]))
        bend = shares * (1 - 6 * weights) - unit_sums(skews) * skews
        penalty = np.log(information) / (2 * len(response))
        return Derivatives(
            plain.value + penalty, [plain.gradient[0] + skews / 2], [[bend / 2 - weights]]
        )

    def start_effects(self, response: Array, *indices: Array) -> Array:
        shrunk = unit_sums(response) / (len(response) + 1)
        effects: Array = 2 * np.arctanh(shrunk) - unit_means(indices[0])
        return effects
