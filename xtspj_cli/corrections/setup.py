"""Chooses how each sample is fitted."""

from dataclasses import replace

import numpy as np

from xtspj_cli.corrections.conditional_logit import (
    ConditionalLogit,
    PseudoConditionalFitting,
    complete_earlier_rows,
)
from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.fitting import Fitting, InfluenceFitting
from xtspj_cli.corrections.sample import build_panel
from xtspj_cli.corrections.two_step import TwoStepFitting, run_first_stage
from xtspj_cli.data.column import Numbers
from xtspj_cli.data.design import Design
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.regressors import Regressor
from xtspj_cli.errors import DataError
from xtspj_cli.log import Log
from xtspj_cli.models.base import Likelihood
from xtspj_cli.models.linear import Iv, Regress
from xtspj_cli.models.loading import BUILT_IN
from xtspj_cli.options import Options
from xtspj_cli.solver.conditional import Conditional
from xtspj_cli.solver.estimator import Estimator
from xtspj_cli.solver.instrumental import Instrumental
from xtspj_cli.solver.least_squares import LeastSquares
from xtspj_cli.solver.newton import Newton
from xtspj_cli.spec import CONTROL
from xtspj_cli.workers import Workers


def prepare(
    design: Design, model: Likelihood, correction: Correction, workers: Workers, log: Log
) -> Fitting:
    correction.check(design, log)
    first = design.first_stage and _first_stage(design.first_stage, correction, workers, log)
    panel = build_panel(design, model, correction, workers, log)
    fitting = _fitting(panel, model, correction.options, workers, log)
    if first:
        if CONTROL in panel.parameters.omitted():
            raise DataError(
                "The first stage's residual is collinear with the regressors. --first-stage needs "
                "an instrument: a variable that varies within units and is no regressor itself."
            )
        return TwoStepFitting(**vars(fitting), first=first)
    if isinstance(correction, ConditionalLogit) and correction.lag:
        return _pseudo_conditional(fitting, correction, correction.lag)
    return InfluenceFitting(**vars(fitting)) if isinstance(model, Iv) else fitting


def _fitting(
    panel: Panel, model: Likelihood, options: Options, workers: Workers, log: Log
) -> Fitting:
    estimator: Estimator
    if isinstance(model, Iv):
        estimator = Instrumental(panel.design, workers, constant=not options.noconstant)
    elif isinstance(model, Regress):
        estimator = LeastSquares(workers, count_effects=options.small)
    else:
        estimator = (Conditional if options.method == "cml" else Newton)(
            model, panel, options, workers, log
        )
    return Fitting(model, estimator, panel, workers, log, options.verbose or options.diagnosis)


def _pseudo_conditional(fitting: Fitting, correction: Correction, lag: Regressor) -> Fitting:
    panel, model, workers = fitting.panel, fitting.model, fitting.workers
    assert isinstance(fitting.estimator, Conditional)
    parameters = panel.parameters
    fitting.estimator.pair = parameters.basis[parameters.row_named(lag.name)]
    if not fitting.estimator.pair.any():
        raise DataError(f"{lag.name} is collinear with the other regressors; leave it or them out.")
    others = [
        each
        for n, (_, each) in enumerate(parameters.rows)
        if each is not lag and parameters.status(n) == "estimated"
    ]
    design = replace(panel.design, equations={"main": others})
    static = build_panel(design, model, correction, workers, Log())
    return PseudoConditionalFitting(
        **vars(fitting),
        static=_fitting(static, model, correction.options, workers, fitting.log),
        lag=lag,
        earlier_rows=complete_earlier_rows(design),
    )


def _first_stage(
    stage: tuple[str, Design], correction: Correction, workers: Workers, log: Log
) -> Fitting:
    """Also adds the full sample's residual to the data, as an ordinary regressor."""
    model, design = BUILT_IN[stage[0]](), stage[1]
    panel = build_panel(design, model, correction, workers, log.prefixed("First stage: "))
    first = _fitting(panel, model, correction.options, workers, log)
    cells = [(tile.rows, tile.units) for tile in panel.population]
    residuals = np.zeros(design.variables.index.size)
    for (rows, _), control in zip(cells, run_first_stage(first, cells, "", "")[0], strict=True):
        residuals[rows] = control.values
    design.variables.dataset.derived[CONTROL] = Numbers(residuals)
    return first
