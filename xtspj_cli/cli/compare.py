"""xtspj compare"""

from typing import Any

import click

from xtspj_cli.cli.console import ConsoleLog
from xtspj_cli.cli.flags import settings, with_flags
from xtspj_cli.options import DECLARATIONS
from xtspj_cli.syntax.batch import comparison


@click.command()
@click.argument("data", type=click.Path(readable=False))
@click.argument("varlist", nargs=-1, required=True)
@click.option(
    "--method",
    multiple=True,
    metavar="M,M,...",
    help="The methods of `xtspj fit`, between commas. Default: none,parm,like, if like applies.",
)
@with_flags(name for name in DECLARATIONS if name not in ("method", "save", "predict"))
def compare(data: str, varlist: tuple[str, ...], **flags: Any) -> None:
    """Estimate one model by several methods, side by side.

    Each method has its own sample, and takes those options that apply to it.

    \b
      xtspj compare wages.csv union L.union married --xtset nr year \\
          --model probit --method none,parm,like --sample own
    """
    entries = comparison(" ".join(varlist), settings(flags))
    from xtspj_cli.api.batch import planned_batch, run_batch

    batch = planned_batch(entries)
    with ConsoleLog() as log:
        run_batch(data, batch, log)
