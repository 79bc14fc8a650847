"""xtspj run"""

from pathlib import Path
from typing import Any

import click

from xtspj_cli.cli.console import ConsoleLog
from xtspj_cli.cli.flags import settings, with_flags
from xtspj_cli.options import RUN_FLAGS
from xtspj_cli.syntax.settings import merged_options


@click.command()
@click.argument("spec", type=click.Path(readable=False, path_type=Path))
@with_flags(RUN_FLAGS)
def run(spec: Path, **flags: Any) -> None:
    """Estimate the named fits of a TOML file, in one table.

    The keys are the flags of `xtspj fit`. Those at the top hold for every fit, and paths start
    from the file's folder.

    \b
      version = 1
      data = "wages.csv"
      xtset = ["nr", "year"]
      varlist = "union L.union married"
      model = "probit"
      [fits.ML]
      method = "none"
      [fits.Jackknife]
      method = "parm"
      sample = "own"
    """
    from xtspj_cli.syntax.spec_file import read_spec_file  # spares other commands the TOML parser

    given = merged_options(settings(flags))
    data, entries = read_spec_file(spec, {name: getattr(given, name) for name in given.given})
    from xtspj_cli.api.batch import planned_batch, run_batch

    batch = planned_batch(entries)
    with ConsoleLog() as log:
        run_batch(data, batch, log, [spec])
