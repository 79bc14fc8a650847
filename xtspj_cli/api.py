"""The one way through: text to Spec to Panel to Estimate to Result."""

from typing import TYPE_CHECKING

from xtspj_cli.corrections.methods import correction_for
from xtspj_cli.data.dataset import Dataset
from xtspj_cli.data.design import build_design
from xtspj_cli.distributed.connection import connected
from xtspj_cli.errors import CommandError
from xtspj_cli.inference.estimation import estimate
from xtspj_cli.log import Log
from xtspj_cli.models.loading import load_model
from xtspj_cli.record import Record
from xtspj_cli.report.files import Writer, write_all
from xtspj_cli.report.formats import chosen_format, rendered
from xtspj_cli.report.outputs import check_outputs, result_writers
from xtspj_cli.report.recording import recorded
from xtspj_cli.report.result import Result
from xtspj_cli.report.saved_data import check_save, data_writers
from xtspj_cli.spec import Spec
from xtspj_cli.syntax.command import parse_command
from xtspj_cli.workers import working

if TYPE_CHECKING:
    from xtspj_cli.distributed.cluster import DaskCluster


def fit(data: object, varlist: str | list[str] | tuple[str, ...], **options: object) -> Result:
    """Fit a fixed-effects panel model, with or without a correction of its bias.

    `data` is a path, a pandas DataFrame or an Arrow table, and is never changed. `varlist` is
    the rest of a Stata `xtspj` line. The keywords are the flags of `xtspj fit` with underscores:

        fit("wages.csv", "union L.union married", xtset=("nr", "year"),
            model="probit", method="parm", sample="own")

    Raises CommandError, DataError or EstimationError, all of them an XtspjError.
    """
    words = [varlist] if isinstance(varlist, str) else varlist
    if not isinstance(words, list | tuple) or not all(isinstance(word, str) for word in words):
        raise CommandError('The varlist must be text, such as "y L.y x".')
    return Result(run(data, parse_command(" ".join(words), options.items()), Log()))


def run(data: object, spec: Spec, log: Log) -> Record:
    options = spec.options
    check_outputs(data, [options])
    with connected(options.scheduler, options.threads) as cluster:
        record, writers = fitted(data, spec, cluster, log)
    text = rendered(record, chosen_format(options)) if options.output else ""
    write_all(writers | result_writers(text, {record.title: record}, options, log))
    return record


def fitted(
    data: object, spec: Spec, cluster: "DaskCluster | None", log: Log
) -> tuple[Record, dict[str, Writer]]:
    """Also what writes the data, if they are to be saved."""
    options = spec.options
    model, equations = load_model(spec)
    correction = correction_for(options)
    with working(options.threads, cluster if options.resamples else None) as workers:
        log.stage("Reading")
        if cluster and not options.resamples:
            from xtspj_cli.distributed.folder_fit import estimate_on_cluster

            found = estimate_on_cluster(data, spec, correction, cluster, workers, log)
        else:
            dataset = Dataset(data, options, log)
            check_save(spec, dataset)
            design = build_design(spec, equations, dataset, correction.gaps, log)
            found = estimate(design, model, correction, workers, log)
        writers = data_writers(found, options, log)
        return recorded(spec, model.name, correction.title, found, log.notes), writers
