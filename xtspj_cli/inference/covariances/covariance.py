"""What a --vce contributes to a fit, and what the covariances by formula share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.choices import Choice, Fact
from xtspj_cli.corrections.correction import Correction
from xtspj_cli.estimators.averages import Average, Statistic
from xtspj_cli.estimators.estimator import Estimate, Estimator, bread
from xtspj_cli.inference.covariances.clustering import Clustering
from xtspj_cli.log import Log
from xtspj_cli.panel.by_unit import ByUnit
from xtspj_cli.panel.sample import Sample
from xtspj_cli.record import Clusters, Draws, ErrorKind
from xtspj_cli.solver.profile import Profile


@dataclass(frozen=True)
class Solution:
    """A corrected estimate, with all that its covariance may need."""

    estimator: Estimator
    estimate: Estimate
    at: Profile
    averages: Sequence[Average]


@dataclass(frozen=True)
class Uncertainty:
    matrix: Array  # of the solver's parameters
    df: int | None = None  # of the t statistics; None for z
    clusters: Clusters | None = None
    draws: Draws | None = None
    averages: Sequence[tuple[Statistic, Array]] = ()  # each with its covariance


class Covariance(Choice):
    kind: ErrorKind
    is_by_period = False
    draws = 0

    def __init__(self, correction: Correction) -> None:
        self.options, self.correction = correction.options, correction

    def of(self, fit: Solution) -> Uncertainty:
        raise NotImplementedError


class Formula(Covariance):
    """That of the uncorrected estimate, unless the estimate brings its own influence."""

    offers = {Fact.FORMULA}
    is_by_cluster = False

    def of_uncorrected(self, fit: Solution, inverse: Array) -> Uncertainty:
        raise NotImplementedError

    def of(self, fit: Solution) -> Uncertainty:
        estimator, estimate, at = fit.estimator, fit.estimate, fit.at
        if estimate.influence:
            found = self._of_influence(estimate.influence, estimator)
        else:
            found = self.of_uncorrected(fit, bread(at))
            # The correction's own noise is uncorrelated with the uncorrected estimate.
            corrected = estimator.panel.parameters.without(estimate.uncorrected)
            noise = (estimate.inflation - 1) * corrected @ found.matrix @ corrected.T
            found = replace(found, matrix=found.matrix + noise)
        by_unit = self.is_by_cluster or self.correction.counts_own_noise
        results = []
        for average in fit.averages:
            if estimator.has_row_scores and not by_unit:  # the delta method
                plain = average.plug_in(at, estimator.panel.population)
                through_theta = plain.jacobian @ found.matrix @ plain.jacobian.T
                results.append((Statistic(plain.value), through_theta + plain.sampling.outer()))
            else:
                each = self.correction.average(average, estimate, estimator, influence=True)
                assert each.influence
                results.append((each, self._of_influence(each.influence, estimator).matrix))
        if len(estimator.panel.design.clusters) > 1:
            log, parameters = estimator.log, estimator.panel.parameters
            basis, unmixed = parameters.basis, parameters.unmixed
            matrix = _without_negative(basis @ found.matrix @ basis.T, "coefficients", log)
            found = replace(found, matrix=unmixed @ matrix @ unmixed.T)
            results = [(each, _without_negative(own, "averages", log)) for each, own in results]
        return replace(found, averages=results)

    def _of_influence(self, influence: ByUnit, estimator: Estimator) -> Uncertainty:
        return self.sandwich(influence, Clustering(estimator.panel), estimator.panel.population)

    def sandwich(self, influence: ByUnit, clustering: Clustering, sample: Sample) -> Uncertainty:
        clusters = clustering.counted(sample)
        matrix = clustering.outer(influence) * (clusters.count / (clusters.count - 1))
        return Uncertainty(matrix, None, clusters)


def _without_negative(matrix: Array, subject: str, log: Log) -> Array:
    """Several ways of clustering subtract a sandwich, which may take too much."""
    scale = np.sqrt(abs(matrix.diagonal())).clip(1e-150)
    if np.linalg.eigvalsh(matrix / scale / scale[:, None]).min(initial=0) > -1e-9:
        return matrix
    log.note(f"The covariance of the {subject} had negative eigenvalues, which were set to zero.")
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values.clip(0) @ vectors.T)
