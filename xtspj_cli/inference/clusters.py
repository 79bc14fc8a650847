"""Which cluster each unit, or each row, belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import Tile
from xtspj_cli.errors import DataError
from xtspj_cli.options import Options


@dataclass(frozen=True, eq=False)
class Clustering:
    variable: str
    by_unit: Array | None  # a code from zero for each unit of the Series, if units nest
    by_row: Array  # the variable itself

    def codes(self, tiles: Sequence[Tile]) -> Array:
        """In the tiles' order: for each unit if units nest, else for each row."""
        if self.by_unit is not None:
            return self.by_unit.take(np.concatenate([tile.units for tile in tiles]))
        cells = np.concatenate([self.by_row.take(tile.rows).ravel() for tile in tiles])
        return np.unique(cells, return_inverse=True)[1]

    def count(self, tiles: Sequence[Tile]) -> int:
        count = int(np.count_nonzero(np.bincount(self.codes(tiles))))
        if count < 2:
            raise DataError(f"{self.variable} has one value in the sample; clusters need two.")
        return count


def outer_of_sums(values: Array, codes: Array) -> Array:
    size = int(codes.max()) + 1
    sums = np.reshape([np.bincount(codes, row, size) for row in values], (len(values), size))
    product: Array = sums @ sums.T
    return product


def find_clustering(panel: Panel, options: Options) -> Clustering:
    """By the unit, unless --cluster names another variable."""
    series, index = panel.design.series, panel.design.variables.index
    name = options.cluster or index.xtset.unit
    values = panel.design.variables.dataset[name].cells
    cells = ((tile.rows, values.take(tile.rows)) for tile in panel.population if options.cluster)
    crossing = [row for rows, each in cells for row in rows[each != each[0]][:1].tolist()]
    if not crossing:
        codes = np.unique(values[series.at(series.starts[:-1])], return_inverse=True)[1]
        return Clustering(name, codes, values)
    if options.model == "regress" and options.vce == "cluster" and not options.revisits_data:
        return Clustering(name, None, values)
    raise DataError(
        f"{name} changes within {index.xtset.unit} {index.unit_label(min(crossing))}. A unit's "
        "rows share its estimated effect, so a cluster must hold whole units: choose a variable "
        "constant in each."
    )
