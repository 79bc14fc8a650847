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
from xtspj_cli.corrections.trimming import Trimming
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
    fitting = _fitting(design, model, correction, workers, log, log)
    if first:
        if CONTROL in fitting.panel.parameters.omitted():
            raise DataError(
                "The first stage's residual is collinear with the regressors. --first-stage needs "
                "an instrument: a variable that varies within units and is no regressor itself."
            )
        return TwoStepFitting(**vars(fitting), first=first)
    if isinstance(correction, ConditionalLogit) and correction.lag:
        return _pseudo_conditional(fitting, correction, correction.lag)
    return InfluenceFitting(**vars(fitting)) if isinstance(model, Iv) else fitting


def _fitting(
    design: Design,
    model: Likelihood,
    correction: Correction,
    workers: Workers,
    notes: Log,
    log: Log,
) -> Fitting:
    """What happens to the sample goes to `notes`, and the fits' own log to `log`."""
    options, trimming = correction.options, Trimming(model, workers)
    if design.absorbed:
        from xtspj_cli.corrections.multiway import MultiwayTrimming

        trimming = MultiwayTrimming(model, workers, design.absorbed)
    panel = build_panel(design, trimming, correction, notes)
    estimator = _estimator(panel, model, options, workers, log)
    return Fitting(model, estimator, trimming, panel, workers, log, options.traces_fits)


def _estimator(
    panel: Panel, model: Likelihood, options: Options, workers: Workers, log: Log
) -> Estimator:
    if sets := panel.design.absorbed:
        from xtspj_cli.solver.absorbing import AbsorbingLeastSquares, AbsorbingNewton

        if isinstance(model, Regress):
            return AbsorbingLeastSquares(sets, workers, count_effects=options.small)
        return AbsorbingNewton(model, panel, options, workers, log)
    if isinstance(model, Iv):
        return Instrumental(panel.design, workers, constant=not options.noconstant)
    if isinstance(model, Regress):
        return LeastSquares(workers, count_effects=options.small)
    return (Conditional if options.method == "cml" else Newton)(model, panel, options, workers, log)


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
    return PseudoConditionalFitting(
        **vars(fitting),
        static=_fitting(design, model, correction, workers, Log(), fitting.log),
        lag=lag,
        earlier_rows=complete_earlier_rows(design),
    )


def _first_stage(
    stage: tuple[str, Design], correction: Correction, workers: Workers, log: Log
) -> Fitting:
    """Also adds the full sample's residual to the data, as an ordinary regressor."""
    model, design = BUILT_IN[stage[0]](), stage[1]
    first = _fitting(design, model, correction, workers, log.prefixed("First stage: "), log)
    cells = [(tile.rows, tile.units) for tile in first.panel.population]
    residuals = np.zeros(design.variables.index.size)
    for (rows, _), control in zip(cells, run_first_stage(first, cells, "", "")[0], strict=True):
        residuals[rows] = control.values
    design.variables.dataset.derived[CONTROL] = Numbers(residuals)
    return first
