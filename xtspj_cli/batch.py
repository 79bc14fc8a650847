"""Several fits of one data set, with one set of outputs."""

from collections.abc import Sequence
from pathlib import Path

from xtspj_cli.api import fitted
from xtspj_cli.data.readers.opening import open_source
from xtspj_cli.data.readers.remembering import RememberingSource
from xtspj_cli.distributed.connection import connected
from xtspj_cli.errors import naming
from xtspj_cli.log import Log
from xtspj_cli.report.files import Writer, write_all
from xtspj_cli.report.formats import chosen_format, rendered_together
from xtspj_cli.report.outputs import check_outputs, result_writers
from xtspj_cli.syntax.batch import Batch


def run_batch(data: object, batch: Batch, log: Log, sources: Sequence[Path] = ()) -> str:
    """The result's text. Nothing is written unless every fit succeeds, nor over `sources`."""
    options, records = batch.options, {}
    check_outputs(data, [options, *(spec.options for spec in batch.specs.values())], sources)
    writers: dict[str, Writer] = {}
    if not (options.scheduler and Path(str(data)).expanduser().is_dir()):
        data = RememberingSource(open_source(data, options, log))
    about_the_file = list(log.notes)
    with connected(options.scheduler, options.threads) as cluster:
        for name, spec in batch.specs.items():
            own_log = log.prefixed(f"{name}: ")
            own_log.notes += about_the_file
            with naming(f"Fit {name}"):
                records[name], saving = fitted(data, spec, cluster, own_log)
            writers |= saving
    text = rendered_together(records, chosen_format(options))
    write_all(writers | result_writers(text, records, options, log))
    return text
