"""The estimation sample that a method asks for, and the means to fit it."""

from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.fitting import Fitting, subsample_tiles
from xtspj_cli.data.attrition import report_attrition
from xtspj_cli.data.collinearity import without_collinear
from xtspj_cli.data.design import Design
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tiling import build_tiles
from xtspj_cli.log import Log
from xtspj_cli.models.base import Likelihood
from xtspj_cli.options import Options
from xtspj_cli.solver.estimator import Estimator
from xtspj_cli.solver.least_squares import LeastSquares
from xtspj_cli.solver.newton import Newton
from xtspj_cli.workers import Workers


def build_panel(
    design: Design, model: Likelihood, correction: Correction, workers: Workers, log: Log
) -> Panel:
    rule, options = correction.unit_rule, correction.options
    tiles, fates = build_tiles(design, model, rule, workers)
    report_attrition(design, fates, rule, model.uninformative_if, options, log)
    design.variables.release(keep=[options.cluster])
    subpanels = [
        subsample_tiles(tiles, subsample, model, workers)
        for subsample in correction.identifying_subsamples(tiles)
    ]
    tiles, parameters = without_collinear(design, tiles, subpanels, workers, log)
    if options.verbose:
        for name in parameters.omitted():
            log.trace(f"Omitted regressor: {name}")
    return Panel(design, tiles, fates, parameters)


def fitting_for(
    panel: Panel, model: Likelihood, options: Options, workers: Workers, log: Log
) -> Fitting:
    estimator: Estimator
    if options.model == "regress":
        estimator = LeastSquares(workers, count_effects=options.small)
    else:
        estimator = Newton(model, panel, options, workers, log)
    in_order = options.verbose or options.diagnosis
    return Fitting(model, estimator, panel.parameters, workers, log, in_order)
