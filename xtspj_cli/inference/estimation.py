"""From a design to estimates with their covariance."""

from dataclasses import dataclass, replace

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.setup import prepare
from xtspj_cli.data.design import Design
from xtspj_cli.data.panel import Panel
from xtspj_cli.inference.analytic_effects import AnalyticEffects
from xtspj_cli.inference.averages import Average, corrected_average
from xtspj_cli.inference.clusters import find_clustering
from xtspj_cli.inference.covariance import Covariance, ScoreProducts, covariance, of_influence
from xtspj_cli.inference.fixed_effects import fixed_effects
from xtspj_cli.inference.heterogeneity import Heterogeneity
from xtspj_cli.inference.partial_effects import PartialEffects
from xtspj_cli.inference.unit_bootstrap import bootstrap_covariances
from xtspj_cli.inference.validity import validity_tests
from xtspj_cli.log import Log
from xtspj_cli.models.base import Likelihood
from xtspj_cli.options import Options
from xtspj_cli.record import Draws, Test
from xtspj_cli.solver.estimator import Curvature, Fit
from xtspj_cli.workers import Workers


@dataclass(frozen=True, eq=False)
class Averaged:
    average: Average
    value: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Estimate:
    panel: Panel
    fit: Fit
    covariance: Covariance
    averages: list[Averaged]
    draws: Draws | None = None
    tests: list[Test] | None = None
    fixed_effects: Array | None = None


def estimate(
    design: Design, model: Likelihood, correction: Correction, workers: Workers, log: Log
) -> Estimate:
    options = correction.options
    log.stage("Preparing")
    fitting = prepare(design, model, correction, workers, log)
    log.stage("Fitting")
    fit = correction.estimate(fitting.sample(), fitting)
    log.stage("Covariance")
    curvature = fitting.estimator.curvature(
        fit, exact_effects=bool(options.alpha or options.heterogeneity)
    )
    if fitting.panel.dropped.uninformative_units:
        _warn_of_selection(correction, log)
    if options.vce == "bootstrap":
        found = _with_bootstrap(fit, fitting, correction)
    else:
        found = _with_formulas(fit, curvature, fitting, correction)
    return replace(
        found,
        tests=validity_tests(fitting) if options.validity else None,
        fixed_effects=fixed_effects(fit, curvature, fitting) if options.alpha else None,
    )


def _warn_of_selection(correction: Correction, log: Log) -> None:
    if correction.options.heterogeneity:
        log.warn(
            "--heterogeneity leaves out the uninformative units, whose effects are the most "
            "extreme, so it describes the others and understates the variance of all."
        )
    if correction.options.ape_over == "informative" and correction.has_subsamples:
        log.warn(
            "Fewer units are informative in a subsample, and the correction treats that change as "
            "bias, so the effects are not the average over these units. Prefer --ape-over all."
        )


def _averages(fitting: Fitting, options: Options) -> list[Average]:
    averages: list[Average] = []
    if options.ape and options.method == "analytic":
        averages.append(AnalyticEffects(fitting, options.ape_over, options.bandwidth))
    elif options.ape:
        averages.append(PartialEffects(fitting, options.ape_over))
    return averages + [Heterogeneity(fitting)] * options.heterogeneity


def _with_formulas(
    fit: Fit, curvature: Curvature, fitting: Fitting, correction: Correction
) -> Estimate:
    options, panel = correction.options, fitting.panel
    of_theta = covariance(ScoreProducts(fit, curvature, fitting, options), correction)
    averages = []
    for average in _averages(fitting, options):
        if options.method in ("none", "analytic") and options.vce != "cluster":
            found = average.plug_in(curvature, panel.population)
            through_theta = found.jacobian @ of_theta.matrix @ found.jacobian.T
            value, matrix = found.value, through_theta + found.sampling @ found.sampling.T
        else:
            corrected = corrected_average(average, fit, correction, fitting)
            value, matrix = (
                corrected.value,
                of_influence(corrected.influence, panel, options).matrix,
            )
        averages.append(Averaged(average, value, matrix))
    return Estimate(panel, fit, of_theta, averages)


def _with_bootstrap(fit: Fit, fitting: Fitting, correction: Correction) -> Estimate:
    options, panel = correction.options, fitting.panel

    def statistics(found: Fit, sample: Fitting) -> list[Array]:
        averages = _averages(sample, options)
        return [
            found.theta,
            *(corrected_average(a, found, correction, sample).value for a in averages),
        ]

    values = statistics(fit, fitting)[1:]
    (of_theta, *others), draws = bootstrap_covariances(
        lambda sample: statistics(correction.estimate(sample.sample(), sample), sample),
        fitting,
        options,
    )
    clusters = None
    if options.cluster:
        clusters = options.cluster, find_clustering(panel, options).count(panel.population)
    averages = list(map(Averaged, _averages(fitting, options), values, others))
    return Estimate(panel, fit, Covariance(of_theta, None, clusters), averages, draws)
