"""xtspj lp"""

from typing import Any

import click

from xtspj_cli.cli.console import ConsoleLog
from xtspj_cli.cli.flags import settings, with_flags
from xtspj_cli.options import DECLARATIONS


@click.command()
@click.argument("data", type=click.Path(readable=False))
@click.argument("varlist", nargs=-1, required=True)
@click.option("--horizons", required=True, metavar="0/H", help="The leads, such as 0/8 or 0(2)12.")
@click.option(
    "--shock",
    metavar="VAR",
    help="The regressor whose coefficient is the response; else the first.",
)
@click.option("--cumulative", is_flag=True, help="Sum the outcome from now to the horizon.")
@click.option(
    "--method", multiple=True, metavar="M,M,...", help="Any of none, parm and like. Default: parm."
)
@with_flags(
    name
    for name in DECLARATIONS
    if name not in ("method", "save", "predict", "group", "keep", "drop")
)
def lp(
    data: str,
    varlist: tuple[str, ...],
    horizons: str,
    shock: str | None,
    cumulative: bool,
    **flags: Any,
) -> None:
    """Local projections: the response to a shock, horizon by horizon.

    Each horizon fits the outcome's lead on its own sample. In place of the defaults below, lp has
    --model regress, --vce linearized, --gaps close, --sample own, --unbalanced pooled and
    --unidentified keep, and it splits time alone.

    \b
      xtspj lp wages.csv lwage union L.lwage --xtset nr year --horizons 0/2 \\
          --method none,parm --plot response.png
    """
    from xtspj_cli.api.projections import run_projections

    with ConsoleLog() as log:
        run_projections(data, " ".join(varlist), settings(flags), horizons, shock, cumulative, log)
