"""A correction is a list of weighted subsamples; these are its parts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from xtspj_cli.data.tile import Tile


@dataclass(frozen=True)
class Subsample:
    name: str
    weight: float  # on its estimate
    fraction: float  # of the block's rows, before any unit is found uninformative
    cut: Callable[[Tile], Tile]


@dataclass(frozen=True)
class Block:
    """Units that are corrected together."""

    name: str  # empty if they are the whole sample
    share: float  # of the final estimate
    tiles: Sequence[Tile]
    subsamples: Sequence[Subsample]

    @property
    def own_weight(self) -> float:
        """On the estimate from the whole block, so that all the weights sum to one."""
        return 1 - sum(subsample.weight for subsample in self.subsamples)
