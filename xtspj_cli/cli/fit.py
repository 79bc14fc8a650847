"""xtspj fit"""

from typing import Any

import click

from xtspj_cli.cli.console import ConsoleLog
from xtspj_cli.cli.flags import settings, with_flags
from xtspj_cli.options import DECLARATIONS
from xtspj_cli.syntax.command import parse_command


@click.command()
@click.argument("data", type=click.Path(readable=False))
@click.argument("varlist", nargs=-1, required=True)
@with_flags(DECLARATIONS)
def fit(data: str, varlist: tuple[str, ...], **flags: Any) -> None:
    """Estimate one model.

    DATA is a CSV, TSV, Parquet, Feather, Stata, Excel, .ods, SPSS or SAS file, a folder of Parquet
    files, or - for standard input. VARLIST is the rest of a Stata xtspj line: the outcome, the
    regressors, and any if, in and options. These two are the same fit:

    \b
      xtspj fit wages.csv union L.union married --xtset nr year \\
          --model probit --method parm
      xtspj fit wages.csv 'union L.union married, model(probit) method(parm)' \\
          --xtset nr year
    """
    spec = parse_command(" ".join(varlist), settings(flags))
    # Imported late, so that help and mistakes in the command come back at once.
    from xtspj_cli.api.fitting import run
    from xtspj_cli.report.formats import chosen_format

    options, form = spec.options, chosen_format(spec.options)
    with ConsoleLog() as log:
        run(data, spec, log)
        if options.alpha and not options.save and form != "json":
            log.show_note("To see the fixed effects, add --save FILE or --format json.")
