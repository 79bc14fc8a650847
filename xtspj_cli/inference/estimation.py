"""From a design to estimates with their covariance."""

from dataclasses import dataclass, replace

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.setup import prepare
from xtspj_cli.corrections.sums import Linearised
from xtspj_cli.data.design import Design
from xtspj_cli.data.panel import Panel
from xtspj_cli.inference.averages import Average, corrected_average
from xtspj_cli.inference.clusters import find_clustering
from xtspj_cli.inference.covariance import Covariance, covariance
from xtspj_cli.inference.fixed_effects import fixed_effects
from xtspj_cli.inference.partial_effects import PartialEffects
from xtspj_cli.inference.unit_bootstrap import DEFAULT_DRAWS, bootstrap_covariances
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
    fit = _coefficients(fitting, correction)
    log.stage("Covariance")
    curvature = fitting.estimator.curvature(fit, exact_effects=bool(options.alpha))
    if options.vce == "bootstrap":
        found = _with_bootstrap(fit, fitting, correction)
    else:
        found = _with_formulas(fit, curvature, fitting, correction)
    return replace(
        found,
        tests=validity_tests(fitting) if options.validity else None,
        fixed_effects=fixed_effects(fit, curvature, fitting) if options.alpha else None,
    )


def _coefficients(fitting: Fitting, correction: Correction) -> Fit:
    return correction.estimate(fitting.sample(), fitting)


def _averages(fitting: Fitting, options: Options) -> list[Average]:
    return [PartialEffects(fitting, options.ape_over)] if options.ape else []


def _corrected(average: Average, fitting: Fitting, correction: Correction) -> Linearised:
    return corrected_average(average, fitting.panel.population, correction, fitting)


def _with_formulas(
    fit: Fit, curvature: Curvature, fitting: Fitting, correction: Correction
) -> Estimate:
    options, panel = correction.options, fitting.panel
    of_theta = covariance(fit, curvature, fitting, options)
    if fit.influence is None:
        of_theta = replace(of_theta, matrix=of_theta.matrix * correction.inflation(fit.tiles))
    averages = []
    for average in _averages(fitting, options):
        if options.method == "none" and options.vce != "cluster":
            found = average.plug_in(curvature, panel.population)
            through_theta = found.jacobian @ of_theta.matrix @ found.jacobian.T
            value, matrix = found.value, through_theta + found.sampling @ found.sampling.T
        else:
            corrected = _corrected(average, fitting, correction)
            assert corrected.influence is not None
            clustering = find_clustering(panel, options)
            value, matrix = (
                corrected.value,
                clustering.covariance(corrected.influence, panel.population),
            )
        averages.append(Averaged(average, value, matrix))
    return Estimate(panel, fit, of_theta, averages)


def _with_bootstrap(fit: Fit, fitting: Fitting, correction: Correction) -> Estimate:
    options = correction.options

    def averaged(sample: Fitting) -> list[Array]:
        return [_corrected(each, sample, correction).value for each in _averages(sample, options)]

    values = averaged(fitting)
    (of_theta, *others), draws = bootstrap_covariances(
        lambda sample: [_coefficients(sample, correction).theta, *averaged(sample)],
        fitting,
        options.reps or DEFAULT_DRAWS,
        options,
    )
    clusters = None
    if options.cluster:
        clusters = (
            options.cluster,
            find_clustering(fitting.panel, options).count(fitting.panel.population),
        )
    averages = list(map(Averaged, _averages(fitting, options), values, others))
    return Estimate(fitting.panel, fit, Covariance(of_theta, None, clusters), averages, draws)
