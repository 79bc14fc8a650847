"""With further effects: drops uninformative levels, and takes the effects out of the regressors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xtspj_cli.arrays import Array, demeaned
from xtspj_cli.data.absorbed import EffectSets, Projection, Structure
from xtspj_cli.data.tile import Tile, count_rows, masked
from xtspj_cli.data.tiling import OutcomeRules, chunks, finite_tiles
from xtspj_cli.workers import Workers

_ABSORBED = 1e-7  # a column that keeps less than this share of its length is spanned


def pruned(
    tiles: Sequence[Tile], sets: EffectSets, model: OutcomeRules, workers: Workers, fewest: int = 2
) -> list[Tile]:
    """Dropping one level's rows can leave another uninformative, so this runs until none is."""
    while True:
        tiles = finite_tiles([tile for tile in tiles if tile.length >= fewest], model, workers)
        lost = _uninformative_levels(tiles, sets, model, fewest) if tiles else np.zeros(0)
        if not lost.any():
            return tiles
        tiles = masked(tiles, [lost[sets.codes(tile)].sum(axis=0) == 0 for tile in tiles])


def _uninformative_levels(
    tiles: Sequence[Tile], sets: EffectSets, model: OutcomeRules, fewest: int
) -> Array:
    y = np.concatenate([tile.y.reshape(*tile.y.shape[:-2], -1) for tile in tiles], axis=-1)
    lost = np.zeros(sets.size, bool)
    for which in range(len(sets.names)):
        small = np.min_scalar_type(sets.size)  # which NumPy sorts in linear time
        codes = np.concatenate([sets.codes(tile)[which].astype(small).ravel() for tile in tiles])
        by_level, sizes = y.take(codes.argsort(kind="stable"), axis=-1), np.bincount(codes)
        starts = sizes.cumsum() - sizes
        for size, levels in chunks(sizes, 1):
            if size >= fewest:
                rows = starts[levels] + np.arange(size)[:, None]
                lost[levels] = ~model.informative(by_level.take(rows, axis=-1))
            elif size:
                lost[levels] = True
    return lost


def without_effects(
    tiles: Sequence[Tile], sets: EffectSets, workers: Workers, *, outcome_too: bool
) -> list[Tile]:
    """The slopes are unchanged. The outcome's own effects go into the offset."""

    def summary(tile: Tile) -> tuple[Array, Array, Array]:
        columns = tile.x
        if outcome_too:
            y = tile.net_outcome
            columns = np.concatenate([columns, [y - y[0]]])
        columns = demeaned(columns)
        return columns, sets.sums(tile, columns), _squares(columns)

    rows, slopes = count_rows(tiles), len(tiles[0].x)
    columns, sums, squares = zip(*workers.map(summary, tiles, rows=rows), strict=True)
    before = np.sum(squares, axis=0)
    projection = Projection(Structure(sets, tiles), [np.ones(tile.rows.shape) for tile in tiles])
    effects = projection.solve(np.sum(sums, axis=0), before, 1e-11)

    def net(pair: tuple[Tile, Array]) -> tuple[Tile, Array]:
        tile, fitted = pair[0], sets.spread(pair[0], effects)
        x, offset = pair[1][:slopes], tile.offset
        x -= fitted[:slopes]
        if outcome_too:
            offset = fitted[-1] if offset is None else offset + fitted[-1]
        return replace(tile, x=x, offset=offset, origin=0 * tile.origin), _squares(demeaned(x))

    found, left = zip(
        *workers.map(net, list(zip(tiles, columns, strict=True)), rows=rows), strict=True
    )
    for tile in found:
        tile.x[np.sum(left, axis=0) <= _ABSORBED**2 * before[:slopes]] = 0
    return list(found)


def _squares(columns: Array) -> Array:
    squares: Array = np.einsum("ktn,ktn->k", columns, columns)
    return squares
