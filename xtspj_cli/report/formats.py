"""The forms that a result can take."""

from pathlib import Path

from xtspj_cli.errors import CommandError
from xtspj_cli.options import Options
from xtspj_cli.report.json_form import json_text
from xtspj_cli.report.result import Result

_OTHER_ENDINGS = (".csv", ".tsv", ".md", ".tex", ".dta", ".parquet", ".xlsx")


def chosen_format(options: Options) -> str:
    ending = Path(options.output or "").suffix.lower()
    if not options.format and ending in _OTHER_ENDINGS:
        raise CommandError(
            f"--output writes the result as a table (.txt) or as .json, not as {ending}. "
            "The data are written by --save."
        )
    return options.format or ("json" if ending == ".json" else "table")


def rendered(result: Result, form: str) -> str:
    return (json_text(result.to_dict()) if form == "json" else str(result)) + "\n"
