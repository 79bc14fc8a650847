"""Which cluster each unit, or each row, belongs to."""

from dataclasses import dataclass

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.panel import Panel
from xtspj_cli.errors import DataError
from xtspj_cli.options import Options


@dataclass(frozen=True, eq=False)
class Clustering:
    variable: str
    codes: Array  # from zero; in the tiles' order, for each unit if they nest, else for each row
    count: int
    nests_units: bool

    def sums(self, values: Array) -> Array:
        sums = [np.bincount(self.codes, row, self.count) for row in values]
        return np.reshape(sums, (len(values), self.count))


def find_clustering(panel: Panel, options: Options) -> Clustering | None:
    if options.vce != "cluster":
        return None
    index = panel.design.variables.index
    name = options.cluster or index.xtset.unit
    values = panel.design.variables.dataset[name].cells
    cells = [values.take(tile.rows) for tile in panel.tiles]
    crossing = [tile.rows[each != each[0]] for tile, each in zip(panel.tiles, cells, strict=True)]
    nests = not any(map(len, crossing))
    if not nests and options.model != "regress":
        unit = index.unit_label(int(np.concatenate(crossing).min()))
        raise DataError(
            f"{name} changes within {index.xtset.unit} {unit}. A unit's rows share its estimated "
            "effect, so a cluster must hold whole units: choose a variable constant in each."
        )
    keys = np.concatenate([each[0] if nests else each.ravel() for each in cells])
    distinct, codes = np.unique(keys, return_inverse=True)
    if len(distinct) < 2:
        raise DataError(f"{name} has one value in the sample; clustering needs two or more.")
    return Clustering(name, codes, len(distinct), nests)
