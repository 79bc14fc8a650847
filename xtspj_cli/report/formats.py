"""The forms that a result can take."""

from collections.abc import Mapping
from pathlib import Path

from xtspj_cli.errors import CommandError
from xtspj_cli.options import Options
from xtspj_cli.record import Record
from xtspj_cli.report.csv_form import results_csv
from xtspj_cli.report.grid import Grid, as_latex, as_markdown, as_text
from xtspj_cli.report.json_form import as_dict, json_text
from xtspj_cli.report.result_grids import comparison_grid, single_grid
from xtspj_cli.report.table import table_text

_ENDINGS = {".json": "json", ".csv": "csv", ".md": "markdown", ".tex": "latex"}
_OTHER_ENDINGS = (".tsv", ".dta", ".parquet", ".xlsx", ".docx", ".html", ".pdf", ".png", ".svg")


def chosen_format(options: Options) -> str:
    ending = Path(options.output or "").suffix.lower()
    if not options.format and ending in _OTHER_ENDINGS:
        raise CommandError(
            f"--output writes the result as .txt, .json, .csv, .md or .tex, not as {ending}. "
            "The data are written by --save, and a picture by --plot."
        )
    return options.format or _ENDINGS.get(ending, "table")


def rendered(record: Record, form: str) -> str:
    if form == "csv":
        return results_csv({record.method: record})
    if form == "json":
        return json_text(as_dict(record)) + "\n"
    return table_text(record) + "\n" if form == "table" else grid_text(single_grid(record), form)


def rendered_together(records: Mapping[str, Record], form: str) -> str:
    if form == "csv":
        return results_csv(records)
    if form == "json":
        return json_text([{"name": name, **as_dict(each)} for name, each in records.items()]) + "\n"
    return grid_text(comparison_grid(records), form)


def grid_text(grid: Grid, form: str) -> str:
    return {"table": as_text, "markdown": as_markdown, "latex": as_latex}[form](grid) + "\n"
