"""The files that a fit asks for: checked before it, written after it."""

import os
from pathlib import Path

from xtspj_cli.inference.estimation import Estimate
from xtspj_cli.log import Log
from xtspj_cli.options import Options
from xtspj_cli.report.files import Writer, check_targets, write_all
from xtspj_cli.report.formats import chosen_format, rendered
from xtspj_cli.report.result import Result
from xtspj_cli.report.saved_data import saved_table, write_data


def check_outputs(data: object, options: Options) -> None:
    chosen_format(options)
    inputs = []
    if isinstance(data, str | os.PathLike):
        inputs.append(Path("/dev/stdin" if data == "-" else data).expanduser())
    if isinstance(options.model, str) and ".py:" in options.model:
        inputs.append(Path(options.model.rpartition(":")[0]).expanduser())
    targets = {"--output": options.output, "--save": options.save}
    check_targets({flag: name for flag, name in targets.items() if name}, inputs)


def write_outputs(result: Result, estimate: Estimate, options: Options, log: Log) -> None:
    writers: dict[str, Writer] = {}
    if options.save:
        log.stage("Saving")
        table = saved_table(estimate, options.alpha, log)
        writers[options.save] = lambda path: write_data(table, path, log)
    if options.output:
        text = rendered(result, chosen_format(options))
        writers[options.output] = lambda path: path.write_bytes(text.encode(errors="replace"))
    write_all(writers)
