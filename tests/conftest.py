import pytest
from click.testing import CliRunner

from xtspj_cli.cli.commands import commands


@pytest.fixture
def xtspj():
    """Runs the command in this process; an exception that escapes it fails the test."""

    def run(*arguments, stdin=None):
        words = list(map(str, arguments))
        return CliRunner().invoke(commands, words, input=stdin, catch_exceptions=False)

    return run
