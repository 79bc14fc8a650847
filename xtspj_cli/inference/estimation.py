"""From a design to estimates with their covariance."""

from dataclasses import dataclass

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.sample import build_panel, fitting_for
from xtspj_cli.data.design import Design
from xtspj_cli.data.panel import Panel
from xtspj_cli.inference.clusters import Clustering, find_clustering
from xtspj_cli.inference.covariance import Covariance, covariance
from xtspj_cli.inference.fixed_effects import fixed_effects
from xtspj_cli.log import Log
from xtspj_cli.models.base import Likelihood
from xtspj_cli.solver.estimator import Fit
from xtspj_cli.workers import Workers


@dataclass(frozen=True, eq=False)
class Estimate:
    panel: Panel
    fit: Fit
    covariance: Covariance
    clustering: Clustering | None
    fixed_effects: Array | None


def estimate(
    design: Design, model: Likelihood, correction: Correction, workers: Workers, log: Log
) -> Estimate:
    options = correction.options
    log.stage("Preparing")
    panel = build_panel(design, model, correction, workers, log)
    clustering = find_clustering(panel, options)
    fitting = fitting_for(panel, model, options, workers, log)
    log.stage("Fitting")
    fit = correction.estimate(panel, fitting)
    log.stage("Covariance")
    curvature = fitting.estimator.curvature(panel.tiles, fit, exact_effects=bool(options.alpha))
    return Estimate(
        panel,
        fit,
        covariance(panel, fitting, curvature, clustering, options),
        clustering,
        fixed_effects(panel, curvature) if options.alpha else None,
    )
