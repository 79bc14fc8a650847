"""Finds the regressors that make a model dynamic."""

from contextlib import suppress

import numpy as np

from xtspj_cli.data.column import Numbers
from xtspj_cli.data.design import Design
from xtspj_cli.errors import DataError
from xtspj_cli.spec import Shift, Variable

_PROBED_ROWS = 5_000


def outcome_lags(design: Design) -> list[Variable]:
    """The outcome under an operator, or a column that holds its first lag under another name."""
    regressors = (each for equation in design.equations.values() for each in equation)
    variables = dict.fromkeys(part.variable for each in regressors for part in each.parts)
    names = {outcome.name for outcome in design.outcomes}
    return [v for v in variables if v.name in names or is_first_lag(v, design)]


def is_first_lag(variable: Variable, design: Design) -> bool:
    outcome, series, variables = design.outcomes[0], design.series, design.variables
    lag = Variable(outcome.name, outcome.shift.then(Shift(lag=1)))
    if variable.name == outcome.name or not isinstance(variables[variable], Numbers):
        return variable == lag
    places = np.arange(min(series.starts[-1], _PROBED_ROWS))
    places = places[~np.isin(places, series.starts[:_PROBED_ROWS])]
    own = variables.cells(variable)
    agreeing = own[series.at(places)] == variables.cells(outcome)[series.at(places - 1)]
    if agreeing.sum() > 0.6 * len(agreeing):  # only then is the true lag worth building
        with suppress(DataError):
            lagged = variables.cells(lag)[series.selection]
            known = ~np.isnan(lagged)
            return bool(known.any() and (own[series.selection][known] == lagged[known]).all())
    return False
