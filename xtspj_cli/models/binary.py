"""What probit and logit share."""

from xtspj_cli.arrays import Array, unit_sums
from xtspj_cli.models.base import Likelihood


class Binary(Likelihood):
    per_logit = 1.0  # the size of its coefficients beside logit's
    outcome_rule = (
        "this model needs 0 or 1. Recode it, as in --generate 'new = {0} == 1 if !missing({0})'."
    )
    uninformative_if = "the outcome does not vary"

    def invalid(self, y: Array) -> Array:
        invalid: Array = (y != 0) & (y != 1)
        return invalid

    def informative(self, y: Array) -> Array:
        ones = unit_sums(y)
        varies: Array = (ones > 0) & (ones < len(y))
        return varies

    def prepare(self, y: Array) -> Array:
        """The sign 2y - 1, so that the likelihood is F(sign * index)."""
        sign: Array = 2 * y - 1
        return sign

    def working_outcome(self, response: Array) -> Array:
        return response

    def start_from_regression(self, slopes: Array, variance: float, constants: Array) -> Array:
        """Fisher's discriminant: the logit slopes, if the regressors are normal in each class."""
        return slopes * (2 * self.per_logit / max(variance, 0.2))
