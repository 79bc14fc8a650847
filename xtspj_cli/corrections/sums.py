"""The two ways to use weighted subsamples: sum a statistic of each, or sum their likelihoods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeAlias

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.subsample import Block, Subsample
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.solver.estimator import Fit


@dataclass(frozen=True)
class Linearised:
    """An estimate, with its influence as a Fit has it."""

    value: Array
    influence: Array | None = None

    def scaled(self, weight: float) -> "Linearised":
        influence = None if self.influence is None else weight * self.influence
        return Linearised(weight * self.value, influence)

    def __add__(self, other: "Linearised") -> "Linearised":
        if self.influence is None or other.influence is None:
            return Linearised(self.value + other.value)
        return Linearised(self.value + other.value, self.influence + other.influence)


Statistic: TypeAlias = Callable[[Fit, Sequence[Tile]], Linearised]  # of a fit and all its rows


def sum_of_statistics(
    blocks: Sequence[Block], fitting: Fitting, statistic: Statistic, advice: str
) -> list[tuple[Fit, Linearised]]:
    """For each block, its uncorrected fit and the corrected statistic."""
    if any(block.subsamples for block in blocks):
        fitting.log.stage("Subsamples", sum(1 + len(block.subsamples) for block in blocks))
    rows = sum(count_rows(block.tiles) for block in blocks) / len(blocks)
    return list(fitting.each(lambda b: _block_sum(b, fitting, statistic, advice), blocks, rows))


def _block_sum(
    block: Block, fitting: Fitting, statistic: Statistic, advice: str
) -> tuple[Fit, Linearised]:
    whole = fitting.fit(block.tiles, None, block.name, advice if block.name else "")
    fitting.log.advance()

    def of_subsample(subsample: Subsample) -> Linearised:
        tiles = subsample.cut(block.tiles)
        where = " of ".join(filter(None, [subsample.name, block.name]))
        return statistic(fitting.fit(tiles, whole, where, advice), tiles)

    rows = count_rows(block.tiles) * min((each.fraction for each in block.subsamples), default=1)
    values = chain(
        [statistic(whole, block.tiles)], fitting.draws(of_subsample, block.subsamples, rows)
    )
    weights = [block.own_weight, *(subsample.weight for subsample in block.subsamples)]
    if block.contrasts is not None:
        estimates = np.array([each.value for each in values]).T
        return whole, Linearised(estimates @ weights, estimates @ block.contrasts)
    parts = (each.scaled(weight) for each, weight in zip(values, weights, strict=True))
    return whole, sum(parts, next(parts))


def sum_of_estimates(blocks: Sequence[Block], fitting: Fitting, advice: str) -> Fit:
    blocks = [block for block in blocks if len(blocks) == 1 or fitting.usable(block.tiles)]
    shares = sum(block.share for block in blocks)
    found = sum_of_statistics(
        blocks, fitting, lambda fit, _: Linearised(fit.theta, fit.influence), advice
    )
    parts = (
        each.scaled(block.share / shares) for (_, each), block in zip(found, blocks, strict=True)
    )
    total = sum(parts, next(parts))
    tiles = [tile for whole, _ in found for tile in whole.tiles]
    effects = {owner: each for whole, _ in found for owner, each in whole.effects.items()}
    return Fit(total.value, None, tiles, effects, total.influence)


def likelihood_terms(block: Block, fitting: Fitting) -> list[list[tuple[float, Tile]]]:
    """The weighted tiles of the block, and of each of its subsamples."""
    return [[(block.own_weight, tile) for tile in block.tiles]] + [
        [(each.weight / each.fraction, tile) for tile in fitting.usable(each.cut(block.tiles))]
        for each in block.subsamples
    ]


def sum_of_likelihoods(blocks: Sequence[Block], fitting: Fitting) -> Fit:
    """Started from ML, which also shows up separation: the signed sum might hide it."""
    terms = [term for block in blocks for part in likelihood_terms(block, fitting) for term in part]
    start = fitting.fit([tile for block in blocks for tile in block.tiles], None, "")
    fit = fitting.climb(fitting.estimator.objective(terms), start, "the jackknifed likelihood")
    return replace(fit, effects={owner: fit.effects[owner] for owner in start.effects})
