"""Draws each unit's outcomes anew, period by period, and rebuilds the regressors they enter."""

from dataclasses import dataclass, replace
from hashlib import blake2b
from math import prod
from typing import NamedTuple

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.files.column import Text
from xtspj_cli.models.base import Likelihood
from xtspj_cli.models.noise import keyed_noise, mixed
from xtspj_cli.panel.columns import Columns
from xtspj_cli.panel.panel import Panel
from xtspj_cli.panel.tile import Tile
from xtspj_cli.spec import Variable
from xtspj_cli.variables.feedback import Feedback
from xtspj_cli.variables.regressors import Part, Regressor
from xtspj_cli.variables.shard import Shard


class _Column(NamedTuple):
    """An estimated regressor that holds a lag of the outcome."""

    equation: int
    mix: Array  # its share in each of that equation's columns
    parameters: slice
    lags: tuple[Part, ...]
    rest: Regressor  # the product of its other parts


@dataclass(frozen=True)
class _Observed:
    """Of one tile; each is periods by units."""

    keys: Array
    sources: dict[int, Array]  # by lag: the period of that earlier outcome; -1 if it is not drawn
    lags: dict[Variable, Array]
    rests: Array  # for each of the columns


class Paths:
    def __init__(self, model: Likelihood, panel: Panel, feedback: Feedback, extra: int) -> None:
        """The tiles have `extra` columns in front of the panel's own."""
        self._model, self._lags, self._columns = model, feedback.lags, []
        parameters, names = panel.parameters, list(panel.design.equations)
        edges = np.cumsum([extra, *parameters.sizes]).tolist()
        for row, (name, regressor) in enumerate(parameters.rows):
            lags = tuple(part for part in regressor.parts if part.variable in self._lags)
            if lags and parameters.status(row) == "estimated":
                own = slice(*edges[(equation := names.index(name)) :][:2])
                rest = replace(regressor, parts=tuple(p for p in regressor.parts if p not in lags))
                mix = np.append(np.zeros(extra), parameters.basis[row])[own]
                self._columns.append(_Column(equation, mix, own, lags, rest))

    @property
    def is_additive(self) -> bool:
        """Whether the first index is linear in the lags, and the others are free of them."""
        return all(
            (column.equation, [part.level for part in column.lags]) == (0, [None])
            for column in self._columns
        )

    def drawn(
        self,
        tile: Tile,
        units: Array,
        indices: list[Array],
        theta: Array,
        streams: Array,
        last: Tile,
    ) -> tuple[Tile, list[Array]]:
        """New paths for these of the tile's units, one for each random stream, and their indices.

        `indices` are those of the observed paths, with the effects to draw from. `last` is the
        tile itself or an earlier draw, whose regressors serve again if no outcome enters them.
        """
        seen = tile.remembered("observed", lambda: self._observed(tile))
        serves = not self._columns and len(last.units) == len(units)
        own = last if serves else tile.of_units(units)
        keys = seen.keys.take(units, axis=-1) + streams
        if not self._columns:
            y = self._model.draw(keyed_noise(keys), *indices)
            return replace(own, y=y, response=self._model.prepare(y)), indices
        y, lags, changes = self._recursion(own, seen, units, indices, theta, keys)
        blocks, indices = (
            [own.x if own.x.flags.writeable else own.x.copy(), *own.further],
            list(indices),
        )
        for column, change in zip(self._columns, changes, strict=True):
            block = blocks[column.equation]
            assert block is not None
            first = len(block) - len(column.mix)
            for place in np.flatnonzero(column.mix).tolist():
                block[first + place] += column.mix[place] * change
            slope = column.mix @ theta[column.parameters]
            indices[column.equation] = indices[column.equation] + slope * change
        own = replace(own, regressors=Columns(np.asarray(blocks[0])), drawn=lags)
        return replace(own, y=y, response=self._model.prepare(y)), indices

    def _recursion(
        self,
        own: Tile,
        seen: _Observed,
        units: Array,
        indices: list[Array],
        theta: Array,
        keys: Array,
    ) -> tuple[Array, dict[Variable, Array], Array]:
        """The outcomes, the lagged variables, and the change in each column."""
        observed = own.y.reshape(-1, *own.rows.shape)
        # A last period of zeros stands for every outcome that is held as it was observed.
        gaps, each = np.zeros((len(observed), own.length + 1, len(units))), np.arange(len(units))
        sources = {lag: periods.take(units, axis=-1) for lag, periods in seen.sources.items()}
        lags = {variable: values.take(units, axis=-1) for variable, values in seen.lags.items()}
        changes, y = seen.rests.take(units, axis=-1), np.empty(own.y.shape)
        before = [_product(column.lags, lags, slice(None)).copy() for column in self._columns]
        slopes = [column.mix @ theta[column.parameters] for column in self._columns]
        for t in range(own.length):
            for variable, (outcome, weights) in self._lags.items():
                for lag, weight in weights.items():
                    lags[variable][t] += weight * gaps[outcome, sources[lag][t], each]
            now = [index[t : t + 1] if index.ndim else index for index in indices]
            for n, column in enumerate(self._columns):
                changes[n, t] *= _product(column.lags, lags, t) - before[n][t]
                now[column.equation] = now[column.equation] + slopes[n] * changes[n, t : t + 1]
            y[..., t : t + 1, :] = self._model.draw(keyed_noise(keys[t : t + 1]), *now)
            gaps[:, t] = y[..., t, :] - observed[:, t]
        return y, lags, changes

    def _observed(self, tile: Tile) -> _Observed:
        variables, rows = tile.shard.variables, tile.rows
        sources = {}
        for lag in {lag for _, weights in self._lags.values() for lag in weights}:
            earlier, sources[lag] = tile.shard.earlier_rows(lag)[rows], np.full(rows.shape, -1)
            for back in range(1, min(lag, tile.length - 1) + 1):  # fewer than `lag` after a gap
                periods, units = np.nonzero(earlier[back:] == rows[:-back])
                sources[lag][periods + back, units] = periods
        lags = {each: variables.cells(each).take(rows).astype(float) for each in self._lags}
        keys = tile.shard.remembered("keys", lambda: _keys(tile.shard)).take(rows)
        if tile.shard.has_frequencies:  # each copy of a row draws for itself
            places = np.arange(tile.length)[:, None]
            firsts = np.maximum.accumulate(places * (rows != np.roll(rows, 1, axis=0)), axis=0)
            keys = np.where(
                places > firsts, mixed(keys + (places - firsts).astype(np.uint64)), keys
            )
        return _Observed(keys, sources, lags, tile.columns([each.rest for each in self._columns]))


def _product(parts: tuple[Part, ...], lags: dict[Variable, Array], periods: int | slice) -> Array:
    values = ((lags[part.variable][periods], part.level) for part in parts)
    return np.asarray(prod(x if level is None else 1.0 * (x == level) for x, level in values))


def _keys(shard: Shard) -> Array:
    """For each row, from its unit's label and its time: the same wherever the row is held."""
    dataset, xtset = shard.variables.dataset, shard.variables.xtset
    unit, index = dataset[xtset.unit], shard.variables.index
    if xtset.time:
        time = dataset.times(xtset.time).floats()
    else:
        firsts = np.repeat(index.starts[:-1], np.diff(index.starts))
        time = index.by_row(np.arange(len(firsts), dtype=float) - firsts, 0)
    if isinstance(unit, Text):
        digests = b"".join(blake2b(each.encode(), digest_size=8).digest() for each in unit.levels)
        labels = np.frombuffer(digests, "<u8")[unit.codes]
    else:
        whole = unit.values % 1 == 0
        labels = np.where(whole, unit.values.astype(np.int64), unit.floats().view(np.int64))
    return mixed(mixed(labels.view(np.uint64) + np.uint64(1)) ^ (time + 0.0).view(np.uint64))
