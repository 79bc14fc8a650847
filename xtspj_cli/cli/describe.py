"""xtspj describe"""

from typing import Any

import click

from xtspj_cli.cli.console import ConsoleLog, print_result
from xtspj_cli.cli.flags import settings, with_flags
from xtspj_cli.syntax.settings import merged_options

_FLAGS = (
    "xtset",
    "group",
    "delta",
    "delimiter",
    "decimal",
    "encoding",
    "missing",
    "dates",
    "sheet",
)


@click.command()
@click.argument("data", type=click.Path(readable=False))
@with_flags(_FLAGS)
@click.option("--format", "form", type=click.Choice(["table", "json"]), default="table")
def describe(data: str, form: str, **flags: Any) -> None:
    """Show a panel's units, periods, blocks, gaps and missing values.

    \b
      xtspj describe wages.csv --xtset nr year
    """
    options = merged_options(settings(flags))
    from xtspj_cli.report import description
    from xtspj_cli.report.json_form import json_text

    with ConsoleLog() as log:
        found = description.describe(data, options, log)
    print_result(
        (json_text(found) if form == "json" else description.description_text(found)) + "\n"
    )
