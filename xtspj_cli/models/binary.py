"""What probit and logit share."""

from xtspj_cli.arrays import Array, unit_sums
from xtspj_cli.models.base import Likelihood


class Binary(Likelihood):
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
        return 2 * y - 1
