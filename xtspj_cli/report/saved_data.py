"""The data for --save: every column of the input, then the new ones."""

import json
from itertools import count
from pathlib import Path

import numpy as np
import pyarrow as pa

from xtspj_cli.arrays import Array
from xtspj_cli.data.column import Numbers
from xtspj_cli.data.dataset import Dataset
from xtspj_cli.data.readers.arrow_columns import to_arrow
from xtspj_cli.errors import CommandError
from xtspj_cli.inference.estimation import Estimate
from xtspj_cli.log import Log
from xtspj_cli.options import Options
from xtspj_cli.report.files import Writer
from xtspj_cli.spec import Spec
from xtspj_cli.wording import listed

_ENDINGS = (".csv", ".tsv", ".parquet", ".dta")
_SAMPLE = "_sample"


def check_save(spec: Spec, dataset: Dataset) -> None:
    options = spec.options
    if not options.save:
        return
    check_ending(options.save)
    if options.alpha in (*dataset.stored, *(each.name for each in spec.derived), _SAMPLE):
        raise CommandError(f"--alpha: {options.alpha} exists already; choose a new name.")


def check_ending(name: str) -> None:
    if Path(name).suffix.lower() not in _ENDINGS:
        raise CommandError(f"--save writes a file that ends in {listed(_ENDINGS, 'or')}.")


def data_writers(estimate: Estimate, options: Options, log: Log) -> dict[str, Writer]:
    if not options.save:
        return {}
    log.stage("Saving")
    table = saved_table(estimate, options.alpha, log)
    return {options.save: lambda path: write_data(table, path, log)}


def saved_table(estimate: Estimate, alpha: str | None, log: Log) -> pa.Table:
    dataset = estimate.panel.design.variables.dataset
    table = dataset.table()
    for name, column in dataset.derived.items():
        clock = column.clock if isinstance(column, Numbers) else ""
        about = {"format": f"%t{clock}"} if clock else {}
        array = to_arrow(column)
        table = table.append_column(
            pa.field(name, array.type, metadata={"stata": json.dumps(about)}), array
        )
    if _SAMPLE in table.column_names:
        spare = next(
            f"{_SAMPLE}_{n}" for n in count(1) if f"{_SAMPLE}_{n}" not in table.column_names
        )
        table = table.rename_columns([spare if n == _SAMPLE else n for n in table.column_names])
        log.note(f"The input's own {_SAMPLE} is saved as {spare}.")
    if alpha and estimate.fixed_effects is not None:
        table = table.append_column(
            alpha, to_arrow(Numbers(_by_row(estimate, estimate.fixed_effects)))
        )
    used = np.zeros(table.num_rows, np.int8)
    for tile in estimate.fit.tiles:
        used[tile.rows] = 1
    return table.append_column(_SAMPLE, pa.array(used))


def _by_row(estimate: Estimate, effects: Array) -> Array:
    """A unit's effect stands on all its rows; that of a run of periods, only on the run's."""
    series, index = estimate.panel.design.series, estimate.panel.design.variables.index
    if series.split:
        spread = np.full(index.size, np.nan)
        spread[series.selection] = np.repeat(effects, series.lengths)
        return spread
    units = np.repeat(np.arange(len(index.starts) - 1), np.diff(index.starts))
    unit_of_row = index.by_row(units, -1)
    by_unit = np.full(len(index.starts), np.nan)  # the spare last one is for rows without a unit
    by_unit[unit_of_row[series.at(series.starts[:-1])]] = effects
    return by_unit[unit_of_row]


def stata_attributes(field: pa.Field) -> dict[str, object]:
    about: dict[str, object] = json.loads((field.metadata or {}).get(b"stata", "{}"))
    return about


def write_data(table: pa.Table, path: Path, log: Log) -> None:
    if coded := [f.name for f in table.schema if stata_attributes(f).get("extended_missing")]:
        log.warn(f"In the saved {listed(coded)}, the missing values .a to .z are plain missing.")
    ending = path.suffix.lower()
    try:
        if ending == ".dta":
            from xtspj_cli.report.stata_file import write_stata

            write_stata(table, path, [stata_attributes(field) for field in table.schema], log)
        elif ending == ".parquet":
            import pyarrow.parquet

            pyarrow.parquet.write_table(table, path)
        else:
            import pyarrow.csv

            delimiter = "\t" if ending == ".tsv" else ","
            pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(delimiter=delimiter))
    except (pa.ArrowException, ValueError, NotImplementedError) as error:
        if isinstance(error, OSError):
            raise
        raise CommandError(
            f"These data cannot be saved as {ending} ({error}); try .parquet."
        ) from None
