"""parm with further effects or with jackknife t statistics: weights from the general design."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.split_panel import JackknifedEstimate
from xtspj_cli.corrections.splits import Dimension, split_design
from xtspj_cli.corrections.subsample import Block, Subsample
from xtspj_cli.data.codes import level_codes
from xtspj_cli.data.design import Design
from xtspj_cli.data.tile import Tile, masked
from xtspj_cli.errors import CommandError
from xtspj_cli.log import Log
from xtspj_cli.solver.estimator import Fit


class GeneralJackknife(JackknifedEstimate):
    _design: Design
    _inflation = 1.0

    def check(self, design: Design, log: Log) -> None:
        self._design = design

    def estimate(self, tiles: Sequence[Tile], fitting: Fitting) -> Fit:
        """Groups and halves are formed and counted before uninformative units are dropped."""
        return super().estimate(fitting.panel.population, fitting)

    def blocks(self, tiles: Sequence[Tile]) -> list[Block]:
        xtset, absorbed = self._design.variables.xtset, self._design.absorbed
        sets = {xtset.unit: level_codes([_flat(tiles, lambda tile: tile.units)])}
        if absorbed:
            codes = [absorbed.codes(tile).reshape(len(absorbed.names), -1) for tile in tiles]
            sets |= zip(absorbed.names, np.concatenate(codes, axis=1), strict=True)
        dimensions = [
            self._dimension(name, tiles, sets[xtset.unit])
            for name in self.options.split or (xtset.unit, xtset.time)
        ]
        self_normalised = self.options.vce == "jackknife-t"
        parts, weights = split_design(
            dimensions, sets, self.options.groups if self_normalised else None, self.options.order
        )
        self._inflation, df = weights.inflation, weights.variance.shape[1]
        if self_normalised and not df:
            raise CommandError("These subsamples leave no degree of freedom; raise --groups.")
        subsamples = [
            Subsample(part.name, float(weight), float(part.rows.mean()), partial(_cut, part.rows))
            for part, weight in zip(parts, weights.estimate[1:], strict=True)
        ]
        return [
            Block(
                tiles,
                subsamples,
                contrasts=weights.variance / np.sqrt(df) if self_normalised else None,
            )
        ]

    def advice(self, blocks: Sequence[Block]) -> str:
        return "Each part needs its own estimate; fewer --groups or a lower --order make it larger."

    def inflation(self, tiles: Sequence[Tile]) -> float:
        return self._inflation

    def _dimension(self, name: str, tiles: Sequence[Tile], units: Array) -> Dimension:
        variables = self._design.variables
        if name == variables.xtset.unit:
            return Dimension(name, units)
        if name == variables.xtset.time:
            periods = _flat(tiles, lambda tile: np.arange(tile.length)[:, None])
            return Dimension(name, periods, _flat(tiles, lambda tile: np.array(tile.length)))
        values = variables.dataset[name].cells
        return Dimension(name, level_codes([_flat(tiles, lambda tile: values.take(tile.rows))]))


def _flat(tiles: Sequence[Tile], cells: Callable[[Tile], Array]) -> Array:
    return np.concatenate([np.broadcast_to(cells(tile), tile.rows.shape).ravel() for tile in tiles])


def _cut(rows: Array, tiles: Sequence[Tile]) -> list[Tile]:
    pieces = np.split(rows, np.cumsum([tile.rows.size for tile in tiles])[:-1])
    return masked(
        tiles, [each.reshape(tile.rows.shape) for tile, each in zip(tiles, pieces, strict=True)]
    )
