"""Which rows of a sample can be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

from xtspj_cli.arrays import Array
from xtspj_cli.data.tile import Tile
from xtspj_cli.data.tiling import finite_tiles
from xtspj_cli.data.within import within_factor
from xtspj_cli.models.base import Likelihood
from xtspj_cli.workers import Workers


@dataclass(frozen=True)
class Trimming:
    model: Likelihood
    workers: Workers

    def finite(self, tiles: Sequence[Tile]) -> list[Tile]:
        """The rows whose effects are finite."""
        return finite_tiles(tiles, self.model, self.workers)

    def usable(self, tiles: Sequence[Tile]) -> list[Tile]:
        """The informative ones among them, ready for the estimator."""
        return self.finite([tile for tile in tiles if tile.length > 1])

    def factor(self, tiles: Sequence[Tile]) -> Array:
        """Of the regressors' cross-product, which shows whether these rows identify them."""
        return within_factor(tiles, self.workers)

    def predictable(self, tiles: Sequence[Tile]) -> list[Tile]:
        """Those among them whose index a fit determines."""
        return self.finite(tiles)
