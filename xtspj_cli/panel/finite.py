"""Which of a tile's units and rows have finite effects."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.choices import Fact
from xtspj_cli.panel.own_separation import separated_by_slopes
from xtspj_cli.panel.tile import Tile, masked


class OutcomeRules(Protocol):
    uninformative_if: str
    effect_can_be_infinite: bool
    tails_suffice: bool
    offers: set[Fact]

    def invalid(self, y: Array) -> Array | None: ...

    def informative(self, y: Array) -> Array: ...

    def outcome_rule(self, name: str, value: float) -> str: ...

    def tails(self, y: Array) -> Array: ...

    def prepare(self, y: Array) -> Array: ...


def finite_units(tile: Tile, model: OutcomeRules) -> Array:
    return tile.remembered("finite units", lambda: np.flatnonzero(model.informative(tile.y)))


def finite_part(tile: Tile, model: OutcomeRules) -> Tile:
    """Without the units that have no finite effect in these rows."""
    units = finite_units(tile, model)
    if len(units) == len(tile.units):
        return tile
    return tile.remembered("finite part", lambda: tile.of_units(units))


def finite_parts(tile: Tile, model: OutcomeRules, fewest: int = 1) -> list[Tile]:
    """Without its separated rows too, and without the units that then have fewer than `fewest`."""
    parts = [tile]
    if (marks := tile.separated) is not None:
        parts = tile.remembered(
            "unmarked", lambda: [*masked(replace(tile, separated=None), ~marks)]
        )
    if tile.has_blocks:
        pieces = tile.remembered("unseparated", lambda: _unseparated(parts, model))
        return tile.remembered(("blocks", fewest), lambda: [_telling(p, fewest) for p in pieces])
    if tile.shard.has_frequencies:
        short = (part for part in parts if part.length < fewest)
        enough = [part.of_units(np.flatnonzero(part.sizes >= fewest)) for part in short]
    else:
        enough = []
    long = (part for part in parts if part.length >= fewest)
    return [finite_part(part, model) for part in (*enough, *long)]


def _unseparated(parts: list[Tile], model: OutcomeRules) -> list[Tile]:
    """Without the rows that a unit's own slopes predict perfectly."""
    found = []
    for part in (finite_part(each, model) for each in parts):
        if part.slopes is None or not len(part.units):
            found.append(part)
        else:
            found += masked(part, ~separated_by_slopes(model.tails(part.y), part.slopes))
    return found


def _telling(tile: Tile, fewest: int) -> Tile:
    """A unit needs as many rows as effects to fix those, and more to tell of theta."""
    kept = tile.sizes >= tile.ranks + fewest - 1
    if tile.carriers and len(kept):  # a scale or a shape of its own needs an outcome that varies
        kept &= np.ptp(tile.y, axis=-2).reshape(-1, len(kept)).any(axis=0)
    return tile if kept.all() else tile.of_units(np.flatnonzero(kept))
