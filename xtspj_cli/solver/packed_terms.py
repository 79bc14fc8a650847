"""An objective's weighted tiles in packs, while each tile keeps its own effects between passes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.panel.packs import packed, packings, spans
from xtspj_cli.panel.tile import Tile
from xtspj_cli.solver.profile import EffectValues


class Pack(NamedTuple):
    weight: float
    members: list[Tile]


def in_packs(terms: list[tuple[Tile, float]]) -> list[tuple[Tile, Pack]]:
    """A pack's rows carry the sizes of its members' weights, which share one sign."""
    found = []
    for sign in (1.0, -1.0):
        chosen = [(tile, weight) for tile, weight in terms if (weight < 0) == (sign < 0)]
        for positions in packings([tile for tile, _ in chosen]):
            members, weights = zip(*(chosen[n] for n in positions), strict=True)
            if len(members) == 1:
                found.append((members[0], Pack(weights[0], [*members])))
            else:
                found.append((_remembered(members, weights), Pack(sign, [*members])))
    return found


def _remembered(members: tuple[Tile, ...], weights: tuple[float, ...]) -> Tile:
    key = ("pack", members[1:], weights)
    return members[0].remembered(key, lambda: packed(members, list(map(abs, weights))))


def with_hints(
    packs: list[tuple[Tile, Pack]], hints: Sequence[tuple[Tile, EffectValues]] = ()
) -> list[tuple[Tile, tuple[Pack, list[EffectValues]]]]:
    """Those of all a pack's members, or none."""
    known = dict(hints)
    found = (([known[t] for t in pack.members if t in known], tile, pack) for tile, pack in packs)
    return [(tile, (pack, own * (len(own) == len(pack.members)))) for own, tile, pack in found]


def joined(hints: list[EffectValues], theta: Array) -> EffectValues | None:
    if len(hints) < 2:
        return next(iter(hints), None)
    first, slopes = hints[0], [each.slopes for each in hints if each.slopes is not None]
    if len(slopes) < len(hints) or any(each.theta is not first.theta for each in hints):
        return EffectValues(theta, np.concatenate([each.near(theta) for each in hints]))
    return EffectValues(first.theta, np.concatenate([e.values for e in hints]), np.hstack(slopes))


def parted(members: list[Tile], effects: EffectValues) -> Iterator[tuple[Tile, EffectValues]]:
    theta, values, slopes = effects
    for tile, place in zip(members, spans(members), strict=True):
        yield (
            tile,
            EffectValues(theta, values[..., place], None if slopes is None else slopes[..., place]),
        )
