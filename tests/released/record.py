"""Records what the installed xtspj answers to a release's commands: python record.py FOLDER.

Run it once, with that release installed. Answers are never recorded again.
"""

import inspect
import json
import shlex
import sys
from contextlib import chdir
from pathlib import Path

from click.testing import CliRunner

import xtspj_cli
from xtspj_cli.cli.commands import commands


def answer(folder, line):
    with chdir(folder):
        done = CliRunner().invoke(commands, shlex.split(line), catch_exceptions=False)
    is_json = done.stdout.startswith(("{", "["))
    return {"status": done.exit_code, "output": json.loads(done.stdout) if is_json else done.stdout}


def interface():
    flags = {
        name: sorted(flag for option in command.params for flag in option.opts)
        for name, command in commands.commands.items()
    }
    names = {"xtspj_cli": sorted(xtspj_cli.__all__)}
    for name in xtspj_cli.__all__:
        if inspect.isfunction(each := getattr(xtspj_cli, name)):
            parameters = inspect.signature(each).parameters.values()
            names[name] = [str(p.replace(annotation=p.empty)) for p in parameters]
        elif inspect.isclass(each):
            names[name] = sorted(key for key in vars(each) if not key.startswith("_"))
    return {f"xtspj {name}": each for name, each in flags.items()} | names


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    lines = (folder / "commands.txt").read_text().splitlines()
    rows = (f"{json.dumps(line)}: {json.dumps(answer(folder, line))}" for line in lines)
    (folder / "answers.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    (folder / "interface.json").write_text(json.dumps(interface()) + "\n")
