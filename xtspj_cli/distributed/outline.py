"""What the driver holds in place of tiles, and how it asks the workers about them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from xtspj_cli.data.tile import Tile
from xtspj_cli.distributed.cluster import DaskCluster
from xtspj_cli.distributed.shard import Address, Shard

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class Outline(Tile):
    """Stands for all the files' tiles at one address: it has their shape and takes no memory."""

    address: Address

    @staticmethod
    def of(address: Address, periods: int, units: int, columns: int, further: int) -> "Outline":
        x = np.broadcast_to(np.nan, (columns, periods, units))
        y = np.broadcast_to(np.nan, (periods, units))
        return Outline(y, y, x, (None,) * further, None, y, y[0], x[:, 0], address)

    def cut(self, cut: tuple[int, int] | None, periods: int, units: int) -> "Outline":
        address = Address(self.address.length, (*self.address.cuts, cut))
        return Outline.of(address, periods, units, len(self.x), len(self.further))

    def window(self, start: int, stop: int) -> Tile:
        cut = start, stop
        return self.remembered(cut, lambda: self.cut(cut, stop - start, len(self.units)))


def outline(tile: Tile) -> Outline:
    assert isinstance(tile, Outline)
    return tile


def addresses(tiles: Sequence[Tile]) -> list[Address]:
    return [outline(tile).address for tile in tiles]


@dataclass
class Shards:
    cluster: DaskCluster
    futures: Sequence[Any]

    def ask(
        self,
        question: Callable[Concatenate[Shard, Arguments], Answer],
        *arguments: Arguments.args,
        **_: Arguments.kwargs,
    ) -> list[Answer]:
        """In the order of the files, so that sums do not depend on who worked them out."""
        return self.cluster.gather(self.cluster.for_each(question, self.futures, arguments))

    def change(self, change: Callable[..., Shard], *arguments: object) -> None:
        self.futures = self.cluster.for_each(change, self.futures, arguments)
