"""The two ways to use weighted subsamples: sum their estimates, or sum their likelihoods."""

from collections.abc import Sequence

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.fitting import Fitting, subsample_tiles
from xtspj_cli.corrections.subsample import Block, Subsample
from xtspj_cli.data.tile import count_rows
from xtspj_cli.solver.estimator import Fit


def sum_of_estimates(blocks: Sequence[Block], fitting: Fitting, advice: str) -> Fit:
    fitting.log.stage("Subsamples", sum(1 + len(block.subsamples) for block in blocks))
    rows = sum(count_rows(block.tiles) for block in blocks)
    fits = fitting.each(lambda block: _block_estimate(block, fitting, advice), blocks, rows)
    theta = np.array([block.share for block in blocks]) @ np.array([fit.theta for fit in fits])
    return Fit(theta, None, {tile: each for fit in fits for tile, each in fit.effects.items()})


def _block_estimate(block: Block, fitting: Fitting, advice: str) -> Fit:
    whole = fitting.fit(block.tiles, None, block.name, advice if block.name else "")
    fitting.log.advance()

    def weighted_estimate(subsample: Subsample) -> Array:
        tiles = subsample_tiles(block.tiles, subsample, fitting.model, fitting.workers)
        where = " of ".join(filter(None, [subsample.name, block.name]))
        theta = fitting.fit(tiles, whole, where, advice).theta
        fitting.log.advance()
        return subsample.weight * theta

    rows = int(count_rows(block.tiles) * sum(each.fraction for each in block.subsamples))
    parts = fitting.each(weighted_estimate, block.subsamples, rows)
    return Fit(sum(parts, block.own_weight * whole.theta), None, whole.effects)


def sum_of_likelihoods(blocks: Sequence[Block], fitting: Fitting) -> Fit:
    """Started from ML, which also shows up separation: the signed sum might hide it."""
    terms = []
    for block in blocks:
        terms += [(block.own_weight, tile) for tile in block.tiles]
        for subsample in block.subsamples:
            tiles = subsample_tiles(block.tiles, subsample, fitting.model, fitting.workers)
            terms += [(subsample.weight / subsample.fraction, tile) for tile in tiles]
    start = fitting.fit([tile for block in blocks for tile in block.tiles], None, "")
    fit = fitting.maximise(terms, start, "the jackknifed likelihood")
    return Fit(fit.theta, fit.value, {tile: fit.effects[tile] for tile in start.effects})
