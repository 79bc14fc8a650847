"""xtspj simulate"""

from pathlib import Path
from typing import Any

import click

from xtspj_cli.cli.console import ConsoleLog
from xtspj_cli.cli.flags import settings, with_flags
from xtspj_cli.errors import CommandError
from xtspj_cli.syntax.settings import merged_options


@click.command()
@click.argument("design", type=click.Path(readable=False, path_type=Path))
@click.option("--replications", type=int, metavar="R", help="In place of the design's number.")
@click.option("--seed", type=int, metavar="S", help="In place of the design's seed.")
@click.option(
    "--workers", "--threads", "threads", multiple=True, metavar="N",
    help="Processes to use; all cores unless given.",
)  # fmt: skip
@click.option(
    "--save", multiple=True, type=click.Path(), metavar="FILE",
    help="Only write the first simulated panel, as .csv, .parquet or .dta.",
)  # fmt: skip
@with_flags(["format", "output", "scheduler"])
def simulate(design: Path, replications: int | None, seed: int | None, **flags: Any) -> None:
    """Run a Monte Carlo study: bias, RMSE, se/sd and coverage.

    DESIGN is a TOML file that states the process and the estimators. A list in place of a number
    gives one case for each value.

    \b
      version = 1
      replications = 500
      [process]
      model = "probit"
      units = 200
      periods = [6, 12]
      lag = 0.5
      regressors.x.coefficient = 0.5
      [fits]
      ML = { method = "none" }
      Jackknife = { method = "parm", sample = "own" }
    """
    options = merged_options(settings(flags))
    from xtspj_cli.studies.design_file import read_design
    from xtspj_cli.studies.study import run_study, save_panel

    study = read_design(design, replications, seed)
    with ConsoleLog() as log:
        if options.save:
            if replications is not None or options.given != {"save"}:
                raise CommandError("--save writes one panel and no study: it takes --seed alone.")
            return save_panel(study, options, design, log)
        run_study(study, options, design, log)
