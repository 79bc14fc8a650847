"""A correction is a list of weighted subsamples; these are its parts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from xtspj_cli.arrays import Array
from xtspj_cli.data.tile import Tile, by_length, count_rows, count_units
from xtspj_cli.wording import counted

Cut: TypeAlias = Callable[[Sequence[Tile]], list[Tile]]


@dataclass(frozen=True)
class Subsample:
    name: str
    weight: float  # on its estimate
    fraction: float  # of the block's rows, before any unit is found uninformative
    cut: Cut


@dataclass(frozen=True)
class Block:
    """Units that are corrected together."""

    tiles: Sequence[Tile]
    subsamples: Sequence[Subsample]
    name: str = ""  # empty if they are the whole sample
    share: float = 1.0  # of the final estimate
    # Sums of the estimates, the whole block's first, whose squares add up to the variance.
    contrasts: Array | None = None

    @property
    def own_weight(self) -> float:
        """On the estimate from the whole block, so that all the weights sum to one."""
        return 1 - sum(subsample.weight for subsample in self.subsamples)


def balanced_blocks(
    tiles: Sequence[Tile], subsamples: Callable[[Sequence[Tile]], Iterable[Subsample]]
) -> list[Block]:
    groups, rows = by_length(tiles), count_rows(tiles)
    return [
        Block(
            group,
            list(subsamples(group)),
            f"the block of {counted(count_units(group), 'unit')} with T = {length}"
            * (len(groups) > 1),
            count_rows(group) / rows,
        )
        for length, group in groups.items()
    ]
