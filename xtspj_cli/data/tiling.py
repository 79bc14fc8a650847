"""Cuts the series into tiles, keeping the units that can inform the estimate."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.design import Design
from xtspj_cli.data.regressors import CONSTANT, Regressor, gather
from xtspj_cli.data.tile import Tile
from xtspj_cli.data.variables import label
from xtspj_cli.errors import DataError
from xtspj_cli.workers import Workers

# A tile's arrays should stay in the processor's cache, yet outweigh the cost of calling NumPy.
# The size must not depend on the number of threads, or results would.
_MOST_ROWS, _FEWEST_ROWS, _CELLS = 40_000, 10_000, 250_000


class OutcomeRules(Protocol):
    outcome_rule: str

    def invalid(self, y: Array) -> Array | None: ...

    def informative(self, y: Array) -> Array: ...

    def prepare(self, y: Array) -> Array: ...


@dataclass(frozen=True)
class UnitRule:
    """What a method asks of a unit, besides being informative as a whole."""

    shortest: int = 2
    # For a length, the runs of periods in each of which the unit must be informative.
    windows: Callable[[int], Sequence[tuple[int, int]]] = lambda _: ()


class Fate(IntEnum):
    KEPT = 0
    SHORT = 1
    SHORT_BUT_INFORMATIVE = 2
    UNINFORMATIVE = 3
    UNINFORMATIVE_IN_PART = 4


def estimated_columns(regressors: Sequence[Regressor]) -> list[Regressor]:
    """In the solver's order: the constant first, so that no test of collinearity removes it."""
    estimated = (regressor for regressor in regressors if regressor.status == "estimated")
    return sorted(estimated, key=lambda regressor: regressor is not CONSTANT)


def build_tiles(
    design: Design, model: OutcomeRules, rule: UnitRule, workers: Workers
) -> tuple[list[Tile], Array]:
    """The tiles, from the shortest units to the longest, and the Fate of every unit."""
    series, variables = design.series, design.variables
    main, *further = map(estimated_columns, design.equations.values())
    fates = np.empty(len(series.lengths), np.int8)

    def build(chunk: tuple[int, Array]) -> Tile | None:
        length, units = chunk
        rows = series.at(series.starts[units] + np.arange(length)[:, None])
        y = _outcome(design, model, rows)
        fates[units] = fate = _fates(y, model, rule)
        kept = np.flatnonzero(fate == Fate.KEPT)
        if not len(kept):
            return None
        if len(kept) < len(units):
            units, rows, y = (array.take(kept, axis=-1) for array in (units, rows, y))
        x = gather(main, variables, rows)
        origin = x[:, 0].copy()
        x -= origin[:, None]  # exactly zero for a regressor that is constant within the unit
        others = tuple(
            None if each == [CONSTANT] else gather(each, variables, rows) for each in further
        )
        offset = None if design.offset is None else design.offset.take(rows)
        return Tile(y, model.prepare(y), x, others, offset, rows, units, origin)

    chunks = list(_chunks(series.lengths, len(main)))
    tiles = workers.map(build, chunks, rows=int(series.starts[-1]))
    return [tile for tile in tiles if tile], fates


def _chunks(lengths: Array, columns: int) -> Iterator[tuple[int, Array]]:
    tile_rows = min(max(_CELLS // max(columns, 1), _FEWEST_ROWS), _MOST_ROWS)
    by_length = np.argsort(lengths, kind="stable")
    for block in np.split(by_length, np.flatnonzero(np.diff(lengths[by_length])) + 1):
        length = int(lengths[block[0]])
        count = min(max(round(len(block) * length / tile_rows), 1), len(block))
        for units in np.array_split(block, count):
            yield length, units


def _outcome(design: Design, model: OutcomeRules, rows: Array) -> Array:
    cells = [design.variables.cells(outcome) for outcome in design.outcomes]
    columns = [each.take(rows).astype(np.float64, copy=False) for each in cells]
    y = columns[0] if len(columns) == 1 else np.stack(columns)
    invalid = model.invalid(y)
    if invalid is not None and invalid.any():
        row, index = int(rows[invalid].min()), design.variables.index
        name, values = label(design.outcomes[0]), cells[0]
        where = design.variables.dataset.source.locate(row)
        raise DataError(
            f"The outcome {name} is {values[row]:g} on {where}"
            f" ({index.xtset.unit} {index.unit_label(row)}, {index.xtset.time} "
            f"{index.time_label(row)}), but {model.outcome_rule.format(name)}"
        )
    return y


def _fates(y: Array, model: OutcomeRules, rule: UnitRule) -> Array:
    length, count = y.shape[-2:]
    informative = model.informative(y) if length > 1 else np.zeros(count, bool)
    if length < rule.shortest:
        return np.where(informative, Fate.SHORT_BUT_INFORMATIVE, Fate.SHORT)
    fates = np.where(informative, Fate.KEPT, Fate.UNINFORMATIVE)
    for start, stop in rule.windows(length):
        fates[informative & ~model.informative(y[..., start:stop, :])] = Fate.UNINFORMATIVE_IN_PART
    return fates
