"""The xtspj command, and the exit status for each way that it can end."""

import sys
from typing import Any, NoReturn

import click

from xtspj_cli.cli.compare import compare
from xtspj_cli.cli.console import print_message, silence
from xtspj_cli.cli.describe import describe
from xtspj_cli.cli.fit import fit
from xtspj_cli.cli.lp import lp
from xtspj_cli.cli.run import run
from xtspj_cli.cli.simulate import simulate
from xtspj_cli.errors import PIPE_CLOSED, CommandError, DataError, XtspjError
from xtspj_cli.syntax.values import ONE_NAME
from xtspj_cli.version import __version__
from xtspj_cli.wording import printable


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except click.BadOptionUsage as error:
            if error.option_name != "--xtset":
                raise
            _stop(f"error: {ONE_NAME.format('ID')}", CommandError.exit_status)
        except XtspjError as error:
            _stop(f"error: {error}", error.exit_status)
        except MemoryError:
            _stop("error: Out of memory. Use fewer rows or columns.", DataError.exit_status)
        except BrokenPipeError:
            _stop("", PIPE_CLOSED)


def _stop(message: str, status: int) -> NoReturn:
    if sys.stdout is sys.__stdout__:
        silence(1)
    if message:
        print_message("\n".join(map(printable, message.split("\n"))))
    sys.exit(status)


@click.group(
    cls=_Commands,
    commands=[fit, compare, lp, run, describe, simulate],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="xtspj", message="%(prog)s %(version)s")
def commands() -> None:
    """Fixed-effects panel models, with the bias of short panels removed.

    \b
      xtspj fit wages.csv union L.union married --xtset nr year \\
          --model probit --method parm --sample own

    Exit status: 0 done; 2 the command is wrong; 3 the data cannot be used; 4 no estimate exists.
    """
