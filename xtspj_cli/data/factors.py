"""The levels that a factor variable takes in the sample, and its base."""

from dataclasses import dataclass

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.calendar import time_text
from xtspj_cli.data.column import Column, Text
from xtspj_cli.data.variables import Variables, label
from xtspj_cli.errors import CommandError, DataError
from xtspj_cli.spec import Factor, Variable
from xtspj_cli.wording import listed


@dataclass(frozen=True, eq=False)
class Levels:
    keys: Array  # the numbers, or codes of text, that the sample holds, in order
    counts: Array
    column: Column

    def name(self, level: int) -> int | str:
        key = int(self.keys[level])
        return self.column.levels[key] if isinstance(self.column, Text) else key

    def label(self, level: int) -> str | None:
        """What the table shows in place of the number, if anything."""
        key = int(self.keys[level])
        if isinstance(self.column, Text):
            return self.column.levels[key]
        clock = self.column.clock
        return self.column.labels.get(key) or (time_text(key, clock) if clock else None)

    def position(self, name: str, wanted: int | str) -> int:
        for level in range(len(self.keys)):
            if wanted in (self.name(level), self.label(level)):
                return level
        present = [str(self.name(level)) for level in range(len(self.keys))]
        hint = ' Name a text level as ib("text").' if isinstance(self.column, Text) else ""
        raise CommandError(
            f"{name} has no level {wanted} in the sample, only {listed(present)}.{hint}"
        )

    def base(self, name: str, factor: Factor) -> int | None:
        if factor.base == "value":
            return self.position(name, factor.base_level)
        if factor.base == "position":
            if not 1 <= int(factor.base_level) <= len(self.keys):
                raise CommandError(f"{name} has {len(self.keys)} levels, no #{factor.base_level}.")
            return int(factor.base_level) - 1
        bases = {"last": len(self.keys) - 1, "freq": int(self.counts.argmax()), "none": None}
        return bases.get(factor.base, 0)


class Census:
    """Which levels, and which cells of several factors, these rows hold."""

    def __init__(self, variables: Variables, rows: Array | slice) -> None:
        self.variables, self._rows = variables, rows

    def levels(self, variable: Variable) -> Levels:
        name, column = label(variable), self.variables[variable]
        keys, counts = np.unique(column.cells[self._rows], return_counts=True)
        if (fractional := keys % 1 != 0).any():
            raise DataError(
                f"{name} is used as a factor but holds {keys[fractional][0]:g}, not a whole "
                f"number. A continuous variable is written {name}, and c.{name} in an interaction."
            )
        return Levels(keys, counts, column)

    def occupied(self, factors: dict[Variable, Levels]) -> set[tuple[int, ...]]:
        levels = factors.values()
        shape = [len(each.keys) for each in levels]
        codes = [np.searchsorted(each.keys, each.column.cells[self._rows]) for each in levels]
        cells = np.unravel_index(np.unique(np.ravel_multi_index(codes, shape)), shape)
        return set(zip(*(axis.tolist() for axis in cells), strict=True))
