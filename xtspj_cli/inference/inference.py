"""All that follows an estimate: its covariance, the averages, the tests and the effects."""

from dataclasses import dataclass

import numpy as np

from xtspj_cli.arrays import Array, variances_of
from xtspj_cli.choices import Fact
from xtspj_cli.estimators.averages import Average
from xtspj_cli.estimators.estimator import Estimate, Estimator
from xtspj_cli.inference.covariances.covariance import Covariance, Solution, Uncertainty
from xtspj_cli.inference.heterogeneity import Heterogeneity
from xtspj_cli.inference.partial_effects import PartialEffects
from xtspj_cli.inference.set_values import EffectsAt, MeansAt
from xtspj_cli.inference.validity import validity_tests
from xtspj_cli.record import Clusters, Test
from xtspj_cli.solver.direction import positive_inverse
from xtspj_cli.wording import counted, listed

_FEW_CLUSTERS = 30
_COLLAPSED = 0.01  # a ratio of variances


@dataclass(frozen=True, eq=False)
class Inference:
    fit: Solution
    covariance: Covariance
    uncertainty: Uncertainty
    tests: list[Test] | None
    fixed_effects: Array | None  # for each unit; NaN for one that was dropped


def infer(estimate: Estimate, estimator: Estimator, covariance: Covariance) -> Inference:
    options = estimator.options
    wanted = ((PartialEffects, options.ape), (Heterogeneity, options.heterogeneity))
    averages: list[Average] = [average(estimator) for average, is_wanted in wanted if is_wanted]
    if options.at:
        averages += [kind(estimator) for kind in (MeansAt, EffectsAt)[: 1 + options.ape]]
    if options.average:
        from xtspj_cli.inference.own_averages import OwnAverages

        averages.append(OwnAverages(estimator))
    at = estimator.profile(estimate, exact_effects=any(a.needs_exact_effects for a in averages))
    if estimator.panel.dropped.uninformative_units:
        _warn_of_selection(estimator, covariance.correction.has_subsamples or bool(estimate.draws))
    estimator.effects.review(estimate.sample, at, estimator.log)
    fit = Solution(estimator, estimate, at, averages)
    uncertainty = covariance.of(fit)
    _review(fit, covariance, uncertainty)
    tests = validity_tests(estimator, estimate.uncorrected) if options.validity else None
    return Inference(
        fit, covariance, uncertainty, tests, _intercepts(fit) if options.alpha else None
    )


def _review(fit: Solution, covariance: Covariance, uncertainty: Uncertainty) -> None:
    """Against the variances that the information gives, which no wild block or cluster distorts."""
    estimator, parameters = fit.estimator, fit.estimator.panel.parameters
    inverse = (
        positive_inverse(fit.at.information) if Fact.LIKELIHOOD in estimator.model.offers else None
    )
    reported, plain = (
        variances_of(parameters.basis, matrix)
        for matrix in (uncertainty.matrix, uncertainty.matrix if inverse is None else inverse)
    )
    covariance.correction.review(fit.estimate, estimator, plain)
    _warn_of_few_clusters(uncertainty.clusters, estimator)
    ratios = {row: reported[row] / plain[row] for row in parameters.slopes}
    # A count in small units has a variance far below its mean, and all its ratios are small.
    usual = min(max(ratios.values(), default=1), 1) if estimator.model.has_log_link else 1
    has_ways = bool(uncertainty.clusters and uncertainty.clusters.ways)
    tested = ratios if covariance.kind.is_sandwich else fit.estimate.uncorrected
    if names := [parameters.name(row) for row in tested if ratios.get(row, 1) < _COLLAPSED * usual]:
        estimator.log.warn(
            f"The standard error of {listed(names)} is under a tenth of that by --vce oim. "
            "A sandwich is far too small for a regressor that varies in very few rows or clusters."
            + " Several ways can also cancel each other; cluster in one."
            * has_ways
        )


def _warn_of_few_clusters(clusters: Clusters | None, estimator: Estimator) -> None:
    if clusters and clusters.count < _FEW_CLUSTERS:
        name = min(clusters.ways, key=clusters.ways.__getitem__, default=clusters.variable)
        noun = "cluster" if clusters.lags is None else "period"
        small = Fact.SUM_OF_SQUARES in estimator.offers and not estimator.options.small
        estimator.log.warn(
            f"With only {counted(clusters.count, noun)} in {name}, the standard errors may be too "
            f"small: they need {_FEW_CLUSTERS} or more."
            + " --small gives wider t intervals."
            * (small and estimator.options.vce == "cluster")
        )


def _warn_of_selection(estimator: Estimator, resamples: bool) -> None:
    if estimator.options.heterogeneity:
        estimator.log.warn(
            "--heterogeneity leaves out the uninformative units, whose effects are the most "
            "extreme, so it describes the others and understates the variance of all."
        )
    if estimator.options.ape_over == "informative" and resamples:
        estimator.log.warn(
            "Fewer units are informative in a subsample or draw, and the correction treats that "
            "change as bias, so the effects are not the average over these units. Prefer "
            "--ape-over all."
        )


def _intercepts(fit: Solution) -> Array:
    estimator, theta = fit.estimator, fit.estimate.theta
    found = fit.estimate.sample.each_near(
        fit.at.effects.units,
        lambda tile, near: (
            estimator.intercepts(tile, theta, near) - theta[: len(tile.regressors)] @ tile.origin
        ),
    )
    effects = np.full(len(estimator.panel.design.shards.only().rows.lengths), np.nan)
    for tile, values in found.pairs.only():
        effects[tile.units] = values
    return effects
