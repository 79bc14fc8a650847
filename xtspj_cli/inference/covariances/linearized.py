"""The sandwich of each unit's influence on the corrected estimate, through all its subsamples."""

from dataclasses import replace

from xtspj_cli.choices import Fact
from xtspj_cli.inference.covariances.covariance import Formula, Solution, Uncertainty
from xtspj_cli.record import ErrorKind


class Linearized(Formula):
    offers = {Fact.BY_UNIT, Fact.SANDWICH}
    takes = {"cluster"}
    kind = ErrorKind("Linearized", is_sandwich=True)
    is_by_cluster = True

    def of(self, fit: Solution) -> Uncertainty:
        estimate = fit.estimate
        influence = estimate.influence or self.correction.influence(estimate, fit.estimator)
        return super().of(replace(fit, estimate=replace(estimate, influence=influence)))
