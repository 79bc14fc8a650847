"""The bootstrap covariance: whole units, or clusters of them, drawn with replacement."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.errors import EstimationError
from xtspj_cli.inference.clusters import find_clustering
from xtspj_cli.log import Log
from xtspj_cli.options import Options
from xtspj_cli.record import Draws


def bootstrap_covariances(
    statistics: Callable[[Fitting], list[Array]], fitting: Fitting, options: Options
) -> tuple[list[Array], Draws]:
    """The covariance of each of the vectors that `statistics` works out from a sample."""
    panel, clustering = fitting.panel, find_clustering(fitting.panel, options)
    assert clustering.by_unit is not None
    draws = options.covariance_draws
    clusters, cluster_of = clustering.count(panel.population), clustering.by_unit
    present = np.unique(clustering.codes(panel.population))

    def draw(number: int) -> list[Array] | EstimationError:
        chosen = np.random.default_rng([options.seed, 0, number]).integers(clusters, size=clusters)
        copies = np.bincount(present[chosen], minlength=cluster_of.max() + 1)[cluster_of]
        try:
            return statistics(replace(fitting, panel=_resampled(panel, copies), log=Log()))
        except EstimationError as error:
            return error

    fitting.log.stage("Bootstrap", draws)
    outcomes = list(fitting.draws(draw, range(draws), count_rows(panel.tiles)))
    good = [each for each in outcomes if isinstance(each, list)]
    if failed := draws - len(good):
        first = next(each for each in outcomes if isinstance(each, EstimationError))
        message = f"{failed:,} of {draws:,} bootstrap draws had no estimate. The first: {first}"
        if len(good) < max(draws / 2, 2):
            raise EstimationError(message)
        fitting.log.warn(f"{message} The standard errors rest on the others, and may be too small.")
    deviations = (np.array(each) - np.mean(each, axis=0) for each in zip(*good, strict=True))
    return [each.T @ each / (len(good) - 1) for each in deviations], Draws(draws, failed)


def _resampled(panel: Panel, copies: Array) -> Panel:
    """Each copy of a unit gets a number of its own."""
    first_copy = copies.cumsum() - copies

    def copied(tiles: Sequence[Tile]) -> list[Tile]:
        drawn = []
        for tile in tiles:
            counts = copies[tile.units]
            chosen = np.repeat(np.arange(len(counts)), counts)
            rank = np.arange(len(chosen)) - (counts.cumsum() - counts)[chosen]
            drawn.append(
                replace(tile.of_units(chosen), units=first_copy[tile.units][chosen] + rank)
            )
        if not any(len(tile.units) for tile in drawn):
            raise EstimationError("No estimate: no informative unit was drawn.")
        return [tile for tile in drawn if len(tile.units)]

    tiles = copied(panel.tiles)
    population = tiles if panel.population is panel.tiles else copied(panel.population)
    return replace(panel, tiles=tiles, population=population, fates=np.repeat(panel.fates, copies))
