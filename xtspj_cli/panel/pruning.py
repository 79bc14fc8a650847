"""With further effects: drops the rows that they separate, and takes them out of the regressors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from xtspj_cli.arrays import Array
from xtspj_cli.panel.effect_sets import EffectSets, Projection, Structure
from xtspj_cli.panel.sample import Sample
from xtspj_cli.panel.separation import Regression, find_separation, tails_of
from xtspj_cli.panel.tile import Tile, masked
from xtspj_cli.panel.tiling import OutcomeRules, chunks, finite_parts

_ABSORBED = 1e-7  # a column that keeps less than this share of its length is spanned


def pruned(sample: Sample, sets: EffectSets, model: OutcomeRules, fewest: int) -> Sample:
    """Dropping one level's rows can leave another uninformative, so this runs until none is."""
    while True:
        sample = sample.cut(lambda t: finite_parts(t, model, fewest))
        tiles = sample.tiles.only()
        if not tiles or not (lost := _uninformative_levels(tiles, sets, model, fewest)).any():
            return sample
        sample = sample.cut(lambda tile: masked(tile, lost[sets.codes(tile)].sum(axis=0) == 0))


def unseparated(
    sample: Sample, sets: EffectSets, model: OutcomeRules, regression: Regression
) -> Sample:
    """Without the rows that any combination of effects predicts perfectly."""
    sample = pruned(sample, sets, model, fewest=1)
    if not sample.sum(lambda tile: int(np.count_nonzero(tails_of(tile, model)))):
        return sample
    for which in range(len(sets.names)):
        sample = _within_components(sample, sets, which, model) if sample.rows else sample
    if (
        len(sets.names) > 1
        and sample.rows
        and (found := find_separation(sample, model, regression, 0))
    ):
        sample = found.marks.each(lambda tile, marks: list(masked(tile, ~marks))).sample(iter)
    return sample


def _within_components(sample: Sample, sets: EffectSets, which: int, model: OutcomeRules) -> Sample:
    """For the units and one set, exactly: a row orders its unit and its level by its tail.

    It is separated unless other rows order them the other way too.
    """
    tiles, first = sample.tiles.only(), sample.largest(1).tiles.only()
    present = np.bincount(np.concatenate([sets.codes(t)[which].ravel() for t in tiles])) > 0
    if len(tiles) > 1:  # one tile often ties all levels together, and with them every unit
        components = _components(first, sets, which, model)[: len(present)][present]
        if (components == components[0]).all():
            return sample
    components = _components(tiles, sets, which, model)
    of_units = np.split(components[sets.size :], np.cumsum([len(t.units) for t in tiles])[:-1])
    masks = (
        components[sets.codes(t)[which]] == own for t, own in zip(tiles, of_units, strict=True)
    )
    return sample.holding(
        [p for t, mask in zip(tiles, masks, strict=True) for p in masked(t, mask)]
    )


def _components(tiles: Sequence[Tile], sets: EffectSets, which: int, model: OutcomeRules) -> Array:
    """The strongly connected one of each level, and then of each unit."""
    size, edges = sets.size, []
    for tile in tiles:
        levels, tails = sets.codes(tile)[which], tails_of(tile, model)
        units = np.broadcast_to(size + np.arange(len(tile.units)), levels.shape)
        edges += [[levels[tails >= 0], units[tails >= 0]], [units[tails <= 0], levels[tails <= 0]]]
        size += len(tile.units)
    origins, targets = np.concatenate(edges, axis=1)
    graph = sparse.coo_array((np.ones(len(origins), bool), (origins, targets)), (size, size))
    return np.asarray(connected_components(graph.tocsr(), connection="strong")[1])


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
        if tiles[0].weights is not None and tiles[0].shard.has_frequencies:
            weights = np.concatenate([t.weighted(np.ones(t.rows.shape)).ravel() for t in tiles])
            alone = np.flatnonzero((sizes[codes] < fewest) & (weights >= fewest))
            lost[codes[alone]] = ~model.informative(y.take([alone] * fewest, axis=-1))
    return lost


def without_effects(sample: Sample, sets: EffectSets, *, outcome_too: bool) -> Sample:
    """The slopes are unchanged. The outcome's own effects go into the offset."""

    def summary(tile: Tile) -> tuple[Array, tuple[Array, Array]]:
        columns = np.concatenate([tile.x, [tile.net_outcome]]) if outcome_too else tile.x
        columns = columns - columns[:, :1]  # exactly zero if constant in the rows that are left
        columns = tile.centred(columns)
        return columns, (sets.sums(tile, tile.weighted(columns)), _squares(tile, columns))

    tiles, summaries = sample.tiles.only(), sample.each(summary)
    slopes, (sums, before) = len(tiles[0].x), summaries.part(lambda each: each[1]).sum()
    projection = Projection(
        Structure(sets, tiles), [t.weighted(np.ones(t.rows.shape)) for t in tiles]
    )
    effects = projection.solve(sums, before, 1e-11)

    def net(tile: Tile, summed: tuple[Array, object]) -> tuple[Tile, Array]:
        fitted, x, offset = sets.spread(tile, effects), summed[0][:slopes], tile.offset
        x -= fitted[:slopes]
        if outcome_too:
            offset = fitted[-1] if offset is None else offset + fitted[-1]
        return replace(tile, x=x, offset=offset, origin=0 * tile.origin), _squares(
            tile, tile.centred(x)
        )

    found = summaries.each(net)
    spanned = found.part(lambda each: each[1]).sum() <= _ABSORBED**2 * before[:slopes]
    ready = found.sample(lambda each: [each[0]])
    for tile in ready.tiles.only():
        tile.x[spanned] = 0
    return ready


def _squares(tile: Tile, columns: Array) -> Array:
    squares: Array = np.einsum("ktn,ktn->k", tile.weighted(columns), columns)
    return squares
