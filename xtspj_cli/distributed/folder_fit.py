"""A fit to a folder of Parquet files, which only the workers read."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import NoReturn

import numpy as np
import pyarrow as pa

from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.fitting import Fitting
from xtspj_cli.corrections.sample import independent_columns
from xtspj_cli.data.attrition import count_dropped, report_attrition
from xtspj_cli.data.dataset import Dataset
from xtspj_cli.data.design import Design
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.readers.arrow_files import ParquetFolder
from xtspj_cli.data.readers.opening import open_source
from xtspj_cli.data.series import Series
from xtspj_cli.data.tile import Tile
from xtspj_cli.data.tiling import estimated_columns
from xtspj_cli.data.variables import Variables, uses_counters
from xtspj_cli.distributed.cluster import DaskCluster
from xtspj_cli.distributed.outline import Outline, Shards
from xtspj_cli.distributed.remote import (
    RemoteLeastSquares,
    RemoteNewton,
    RemoteProducts,
    RemoteTrimming,
)
from xtspj_cli.distributed.shard import Address, Shard, load_shard
from xtspj_cli.distributed.survey import Part, check_whole_units, settle, survey
from xtspj_cli.errors import CommandError
from xtspj_cli.inference.covariance import covariance
from xtspj_cli.inference.estimation import Estimate
from xtspj_cli.log import Log
from xtspj_cli.models.linear import Regress
from xtspj_cli.models.loading import load_model
from xtspj_cli.options import MODELS, flag
from xtspj_cli.solver.estimator import Estimator
from xtspj_cli.spec import Spec
from xtspj_cli.workers import Workers

_NEED_ALL_ROWS = (
    *("absorb", "first_stage", "ape", "heterogeneity", "validity", "profile_variance"),
    *("alpha", "save"),
)


def estimate_on_cluster(
    data: object,
    spec: Spec,
    correction: Correction,
    cluster: DaskCluster,
    workers: Workers,
    log: Log,
) -> Estimate:
    for refused in _refusals(spec):
        raise CommandError(f"{refused} cannot run on a cluster; leave out --scheduler.")
    options, model = spec.options, load_model(spec)[0]
    shards, missing_rows = _load(_parts(data, spec, correction.gaps, log), cluster, log)
    contents = shards.ask(attrgetter("contents"))
    fates = np.sum([each.fates for each in contents], axis=0)
    units = sum((Counter(each.units) for each in contents), Counter[int]())
    report_attrition(fates, correction.unit_rule, model.uninformative_if, log)

    log.stage("Preparing")
    no_rows = Variables(Dataset(pa.table({}), options, log), None, log)
    series = Series(None, np.zeros(1, int), missing_rows)
    design = Design(no_rows, series, contents[0].outcomes, contents[0].equations, {})
    trimming, further = RemoteTrimming(model, workers, shards), len(design.equations) - 1
    width = len(estimated_columns(next(iter(design.equations.values()))))
    tiles = _outlines(units, width, further)
    reduce, parameters = independent_columns(design, tiles, trimming, correction, log)
    shards.change(Shard.reduced, reduce)
    tiles = _outlines(units, parameters.sizes[0], further)
    dropped = count_dropped(fates, missing_rows)
    panel = Panel(design, tiles, tiles, np.empty(0), dropped, parameters, _no_tile)

    log.stage("Fitting")
    estimator: Estimator
    if isinstance(model, Regress):
        estimator = RemoteLeastSquares(workers, shards, count_effects=options.small)
    else:
        estimator = RemoteNewton(model, panel, options, workers, log, shards)
    fitting = Fitting(model, estimator, trimming, panel, workers, log, options.traces_fits)
    fit = correction.estimate(tiles, fitting)
    log.stage("Covariance")
    products = RemoteProducts(fit, estimator.curvature(fit), fitting, options, shards)
    return Estimate(panel, fit, covariance(products, correction), [])


def _refusals(spec: Spec) -> Iterator[str]:
    options = spec.options
    if options.method not in ("none", "like", "parm"):
        yield f"--method {options.method}"
    if options.model not in MODELS or options.model == "iv":
        yield "--model iv" if options.model == "iv" else "A model of your own"
    yield from (flag(name) for name in _NEED_ALL_ROWS if getattr(options, name))
    if options.vce == "jackknife-t":
        yield "--vce jackknife-t"
    if options.cluster and options.cluster not in (options.xtset or ())[:1]:
        yield "--cluster on anything but the unit"
    if options.delta == "rank":
        yield "--delta rank"
    derived = (part for each in spec.derived for part in (each.expression, each.condition))
    if spec.row_range or uses_counters(spec.condition, *derived):
        yield "A line with `in`, _n or _N"


def _parts(data: object, spec: Spec, gaps: str | None, log: Log) -> list[Part]:
    folder = Path(data).expanduser().absolute() if isinstance(data, str | os.PathLike) else None
    if not folder or not folder.is_dir():
        raise CommandError(
            "With --scheduler, this fit needs a folder of Parquet files that each hold whole "
            "units. Only bootstrap and delete-one draws are shared out for other data."
        )
    source = open_source(folder, spec.options, log)
    assert isinstance(source, ParquetFolder)
    return [Part(folder, path, spec, gaps) for path in source.filled_paths()]


def _load(parts: list[Part], cluster: DaskCluster, log: Log) -> tuple[Shards, int]:
    """Each file is read twice, so that none waits in memory while the others are surveyed."""
    surveyed = [cluster.submit(survey, part) for part in parts]
    surveys = cluster.gather(cluster.for_each(itemgetter(0), surveyed, ()))
    cluster.gather([cluster.submit(check_whole_units, [part.name for part in parts], *surveyed)])
    tally = settle(parts, surveys, log)
    usable = (part for part, each in zip(parts, surveys, strict=True) if not each.emptiness)
    futures = [cluster.submit(load_shard, part, tally) for part in usable]
    return Shards(cluster, futures), sum(each.missing_rows for each in surveys)


def _outlines(units: Mapping[int, int], columns: int, further: int) -> list[Tile]:
    return [Outline.of(Address(n), n, units[n], columns, further) for n in sorted(units)]


def _no_tile(*_: object) -> NoReturn:
    raise AssertionError("The rows are on the workers.")
