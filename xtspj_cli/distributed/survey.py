"""What each file of a folder holds, and what the files must agree on before any is tiled."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.column import Column, Text
from xtspj_cli.data.dataset import Dataset
from xtspj_cli.data.design import Matched, match_names
from xtspj_cli.data.factors import Census, Levels
from xtspj_cli.data.readers.arrow_files import ParquetFolder
from xtspj_cli.data.readers.opening import reading
from xtspj_cli.data.series import Series, find_series
from xtspj_cli.errors import DataError, NoRowsError, naming
from xtspj_cli.log import Log, SilentLog
from xtspj_cli.models.loading import load_model
from xtspj_cli.spec import Spec, Variable

Name: TypeAlias = int | str  # of a level, which means the same in every file

_COUNTED = re.compile(r"([\d,]+) (row|gap)s?")


@dataclass(frozen=True)
class Part:
    """One file, and the fit that it is read for."""

    folder: Path
    path: Path
    spec: Spec
    gaps: str | None

    @property
    def name(self) -> str:
        return str(self.path.relative_to(self.folder))

    def matched(self, log: Log) -> Matched:
        with reading(self.path):
            source = ParquetFolder(self.folder, [self.path])
        dataset = Dataset(source, self.spec.options, log)
        return match_names(self.spec, load_model(self.spec)[1], dataset, log)

    def series(self, matched: Matched, log: Log) -> Series:
        return find_series(self.spec, matched.variables, matched.used, self.gaps, log)


@dataclass
class Tally:
    """The factors' levels and cells by name, so that the files' tallies can be added."""

    counts: dict[Variable, Counter[Name]] = field(default_factory=dict)
    orders: dict[Variable, list[str]] = field(default_factory=dict)  # where the user chose one
    cells: dict[tuple[Variable, ...], set[tuple[Name, ...]]] = field(default_factory=dict)

    def add(self, other: "Tally") -> None:
        for variable, counts in other.counts.items():
            self.counts.setdefault(variable, Counter()).update(counts)
        for variable, order in other.orders.items():
            self.orders[variable] = list(dict.fromkeys([*self.orders.get(variable, ()), *order]))
        for variables, cells in other.cells.items():
            self.cells.setdefault(variables, set()).update(cells)


@dataclass
class Survey:
    tally: Tally = field(default_factory=Tally)
    facts: dict[str, str] = field(default_factory=dict)  # that must be the same in every file
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    missing_rows: int = 0
    emptiness: str = ""  # why no row is usable, if none is


class SettledCensus(Census):
    """Gives one file's columns the levels of all the files."""

    def __init__(self, matched: Matched, series: Series, tally: Tally) -> None:
        super().__init__(matched.variables, series.selection)
        self._tally = tally

    def levels(self, variable: Variable) -> Levels:
        counts, column = self._tally.counts[variable], self.variables[variable]
        order = self._tally.orders.get(variable)
        names = [name for name in order if name in counts] if order else sorted(counts)
        sizes = np.array([counts[name] for name in names])
        if not isinstance(column, Text):
            return Levels(np.array(names), sizes, column)
        known = list(dict.fromkeys([*column.levels, *map(str, names)]))
        codes = {name: code for code, name in enumerate(known)}
        keys = np.array([codes[str(name)] for name in names])
        return Levels(keys, sizes, replace(column, levels=known))

    def occupied(self, factors: dict[Variable, Levels]) -> set[tuple[int, ...]]:
        places = [{each.name(n): n for n in range(len(each.keys))} for each in factors.values()]
        cells = self._tally.cells[tuple(factors)]
        return {tuple(map(dict.__getitem__, places, cell)) for cell in cells}


def survey(part: Part) -> tuple[Survey, Array]:
    """Also the file's units, which stay on the workers."""
    log, found, units = SilentLog(), Survey(), np.empty(0, np.int64)
    with naming(part.name):
        try:
            matched = part.matched(log)
            index = matched.variables.index
            units = np.array(index.unit_labels(index.rows(index.starts[:-1])))
            series = part.series(matched, log)
            found = Survey(_tally(matched, series), _kinds(matched))
            found.missing_rows = series.missing_rows
        except NoRowsError as error:
            found.emptiness, found.missing_rows = str(error), error.missing_rows
    if len(units) and "step" in vars(index) and index.inside.any():
        found.facts["the time step, which --delta settles"] = index.step.description
    notes = [note for note in log.notes if note not in log.warnings]
    return replace(found, notes=notes, warnings=log.warnings), units


def check_whole_units(parts: Sequence[str], *surveys: tuple[Survey, Array]) -> None:
    units = np.concatenate([each for _, each in surveys])
    order = np.argsort(units, kind="stable")
    if (repeated := units[order[1:]] == units[order[:-1]]).any():
        pair = order[repeated.argmax() :][:2]
        files = np.searchsorted(np.cumsum([len(each) for _, each in surveys]), pair, side="right")
        raise DataError(
            f"The unit {units[pair[0]]} is in both {parts[files[0]]} and {parts[files[1]]}. With "
            "--scheduler each file must hold whole units: partition the data by unit, or leave "
            "out --scheduler."
        )


def settle(parts: Sequence[Part], surveys: Sequence[Survey], log: Log) -> Tally:
    if all(each.emptiness for each in surveys):
        raise DataError(f"No file has a usable row. In {parts[0].name}: {surveys[0].emptiness}")
    tally, facts = Tally(), dict[str, tuple[str, str]]()
    for part, each in zip(parts, surveys, strict=True):
        for subject, fact in each.facts.items():
            first, where = facts.setdefault(subject, (fact, part.name))
            if fact != first:
                raise DataError(
                    f"The files differ in {subject}: {first} in {where}, {fact} in {part.name}."
                )
        tally.add(each.tally)
    for warning in (warning for each in surveys for warning in each.warnings):
        log.warn(warning)
    for note in _added_up(note for each in surveys for note in each.notes):
        log.note(note)
    return tally


def _tally(matched: Matched, series: Series) -> Tally:
    census, tally = Census(matched.variables, series.selection), Tally()
    for term in (term for terms in matched.main.terms for term in terms):
        factors = {item.variable: census.levels(item.variable) for item in term if item.factor}
        for variable, levels in factors.items():
            counts = {levels.name(n): count for n, count in enumerate(levels.counts.tolist())}
            tally.counts[variable] = Counter(counts)
            if isinstance(levels.column, Text) and levels.column.ordered:
                tally.orders[variable] = list(levels.column.levels)
        if len(factors) > 1:
            tally.cells[tuple(factors)] = {
                tuple(map(Levels.name, factors.values(), cell)) for cell in census.occupied(factors)
            }
    return tally


def _kinds(matched: Matched) -> dict[str, str]:
    unit = matched.variables.xtset.unit
    columns: dict[str, Column] = {unit: matched.variables.dataset[unit], **matched.used}
    return {
        f"the type of {name}, which must be one": "text" if isinstance(each, Text) else "numbers"
        for name, each in columns.items()
    }


def _added_up(notes: Iterable[str]) -> list[str]:
    """Notes that differ only in how many rows or gaps they count become one."""
    totals: Counter[tuple[str, ...]] = Counter()
    for note in notes:
        before, *rest = _COUNTED.split(note, maxsplit=1)
        totals[(before, *rest[1:])] += int(rest[0].replace(",", "")) if rest else 0
    return [
        f"{before}{total:,} {rest[0]}{'s' * (total != 1)}{rest[1]}" if rest else before
        for (before, *rest), total in totals.items()
    ]
