"""What a fit of one simulated panel estimates."""

import re
from collections.abc import Iterator

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.errors import CommandError
from xtspj_cli.inference.own_averages import INDEX, evaluated, named_functions
from xtspj_cli.options import Options
from xtspj_cli.record import Record
from xtspj_cli.simulate.process import Process, Simulated
from xtspj_cli.spec import CONTROL

_STEP = 1e-5  # in the index, for the mean's derivative


def true_values(
    record: Record, process: Process, panel: Simulated, options: Options
) -> dict[str, dict[str, float]]:
    """By part and name."""
    further = process.outcome.further(process.shape)
    if process.first_stage and options.first_stage:  # which leaves a smaller variance
        further = {CONTROL: process.first_stage.correlation * process.shape}
    coefficients = {"L.y": 0.0} | process.slopes | further
    truths, rows = {"coefficients": coefficients}, _averaged_rows(process, panel, options.ape_over)
    if options.ape:
        truths["effects"] = dict(_partial_effects(process, panel, rows))
    if options.average:
        theta = {row.name: 0.0 for row in record.coefficients} | coefficients
        theta |= {f"{name}:_cons": value for name, value in further.items()}
        effects, data = np.broadcast_to(panel.effects, rows.shape), _Columns(panel)
        truths["averages"] = {
            name: float(evaluated(name, function, data, theta, effects)[rows].mean())
            for name, function in named_functions(options.average)
        }
    if options.heterogeneity:
        truths["heterogeneity"] = {"mean": panel.effects.mean(), "variance": panel.effects.var()}
    return truths


class _Columns:
    """From period 1, as a user's average asks for them."""

    def __init__(self, panel: Simulated) -> None:
        times, units = np.indices(panel.index.shape, float)
        self._columns: dict[str, Array] = {
            "id": units + 1,
            "t": times,
            INDEX: panel.index,
            **panel.columns,
        }

    def __getitem__(self, name: str) -> Array:
        plain = re.sub(r"^[Ll]1?\.", "", name)
        if plain not in self._columns:
            raise CommandError(
                f"In a study, an average may use the simulated columns and their first lags, "
                f"not {name}."
            )
        return self._columns[plain][slice(1, None) if plain == name else slice(-1)].copy()


def _averaged_rows(process: Process, panel: Simulated, over: str) -> Array:
    y = panel.columns["y"][1:]
    rows: Array = panel.observed[1:] & ~np.isnan(y)
    if over == "informative" and process.model in ("probit", "logit", "poisson", "negbin"):
        varies = (rows & (y == 0)).any(axis=0) | (process.model in ("poisson", "negbin"))
        rows = rows & (rows & (y > 0)).any(axis=0) & varies
    return rows


def _partial_effects(
    process: Process, panel: Simulated, rows: Array
) -> Iterator[tuple[str, float]]:
    def mean(at: Array) -> Array:
        return process.outcome.mean(at[rows], process.shape)

    index, columns = panel.index[1:], _Columns(panel)
    for name, slope in process.slopes.items():
        if np.isin(x := columns[name], (0, 1)).all():
            changes = mean(index + slope * (1 - x)) - mean(index - slope * x)
        else:
            changes = slope * (mean(index + _STEP) - mean(index - _STEP)) / (2 * _STEP)
        yield name, float(changes.mean())
