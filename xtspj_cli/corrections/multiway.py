"""What changes in a fit when there are further sets of effects."""

from collections.abc import Sequence
from dataclasses import dataclass

from xtspj_cli.corrections.trimming import Trimming
from xtspj_cli.data.absorbed import EffectSets
from xtspj_cli.data.pruning import pruned, without_effects
from xtspj_cli.data.tile import Tile
from xtspj_cli.models.linear import Regress


@dataclass(frozen=True)
class MultiwayTrimming(Trimming):
    sets: EffectSets

    def finite(self, tiles: Sequence[Tile]) -> list[Tile]:
        return pruned(tiles, self.sets, self.model, self.workers, fewest=1)

    def usable(self, tiles: Sequence[Tile]) -> list[Tile]:
        """Worked out once for a list of tiles; those that it gives need nothing more."""
        if not tiles or tiles[0].remembered(_key(tiles), lambda: None) is True:
            return list(tiles)
        return tiles[0].remembered((_key(tiles), "usable"), lambda: self._prepared(tiles))

    def predictable(self, tiles: Sequence[Tile]) -> list[Tile]:
        return self.usable(tiles)

    def _prepared(self, tiles: Sequence[Tile]) -> list[Tile]:
        kept = pruned(tiles, self.sets, self.model, self.workers)
        if not kept:
            return []
        ready = without_effects(
            kept, self.sets, self.workers, outcome_too=isinstance(self.model, Regress)
        )
        ready[0].remembered(_key(ready), lambda: True)
        return ready


def _key(tiles: Sequence[Tile]) -> tuple[Tile, ...]:
    """Kept by the first tile, so without it."""
    return tuple(tiles[1:])
