"""Tells the user which units were dropped, and why."""

from collections.abc import Sequence

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.design import Design
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.data.tiling import Fate, UnitRule
from xtspj_cli.errors import DataError
from xtspj_cli.log import Log
from xtspj_cli.record import Dropped
from xtspj_cli.wording import counted, listed

SHORT = (Fate.SHORT, Fate.SHORT_BUT_INFORMATIVE)
UNINFORMATIVE = (Fate.UNINFORMATIVE, Fate.UNINFORMATIVE_IN_PART)
_MOST_UNITS_LISTED = 1_000


def count_fates(fates: Array) -> Array:
    return np.bincount(fates, minlength=len(Fate))


def count_dropped(counts: Array, missing_rows: int) -> Dropped:
    units = (int(counts[list(kinds)].sum()) for kinds in (SHORT, UNINFORMATIVE))
    return Dropped(missing_rows, *units)


def _reasons(rule: UnitRule, fault: str) -> dict[tuple[Fate, ...], str]:
    """`fault` says what makes a unit uninformative in the model."""
    return {
        SHORT: f"fewer than {rule.shortest} usable periods",
        (Fate.UNINFORMATIVE,): fault,
        (Fate.UNINFORMATIVE_IN_PART,): f"{fault} in a subpanel",
    }


def list_dropped(design: Design, fates: Array, rule: UnitRule, fault: str, log: Log) -> None:
    for kinds, reason in _reasons(rule, fault).items():
        if (chosen := np.isin(fates, kinds)).any():
            log.trace(f"Dropped ({reason}): {_unit_list(design, chosen)}")


def report_attrition(counts: Array, rule: UnitRule, fault: str, log: Log) -> None:
    losses = [
        f"{counted(count, 'unit')} dropped: {reason}."
        for kinds, reason in _reasons(rule, fault).items()
        if (count := int(counts[list(kinds)].sum()))
    ]
    kept, in_part = int(counts[Fate.KEPT]), int(counts[Fate.UNINFORMATIVE_IN_PART])
    if not kept:
        hint = "Try --sample own." if in_part else "Check the outcome and --xtset."
        raise DataError(f"No observations are left. {' '.join(losses)} {hint}")
    for loss in losses:
        log.note(loss)
    for_ml = kept + in_part + int(counts[Fate.SHORT_BUT_INFORMATIVE])
    if in_part and kept < 0.9 * for_ml:
        log.warn(
            f"Stata's sample rule keeps {kept:,} of the {for_ml:,} units that ML would use: "
            f"{in_part:,} are uninformative in a subpanel. That selects on the outcome and can "
            "leave much of the bias in, above all in dynamic models. --sample own keeps "
            f"{kept + in_part:,}, as Dhaene and Jochmans do."
        )


def report_pruning(before: Sequence[Tile], after: Sequence[Tile], fates: Array, log: Log) -> None:
    """Also marks in `fates` the units that lost all their rows."""
    reason = "alone in a level of the absorbed effects, or in one that is uninformative"
    if not after:
        raise DataError(f"No observations are left: every row is {reason}. Absorb coarser sets.")
    if lost := count_rows(before) - count_rows(after):
        log.note(f"{counted(lost, 'more row')} dropped: {reason}.")
        for tiles, fate in ((before, Fate.UNINFORMATIVE), (after, Fate.KEPT)):
            fates[np.concatenate([tile.units for tile in tiles])] = fate


def _unit_list(design: Design, chosen: Array) -> str:
    series, index = design.series, design.variables.index
    labels = index.unit_labels(series.at(series.starts[:-1][chosen]))
    return f"{index.xtset.unit} {listed(list(map(str, labels)), most=_MOST_UNITS_LISTED)}"
