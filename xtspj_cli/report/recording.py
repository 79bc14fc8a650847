"""An Estimate as a Record, which keeps no data alive."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from xtspj_cli.data.regressors import CONSTANT
from xtspj_cli.data.tile import by_length, count_rows, count_units
from xtspj_cli.data.variables import label
from xtspj_cli.inference.estimation import Estimate
from xtspj_cli.inference.statistics import with_inference
from xtspj_cli.record import (
    Averages,
    BlockSize,
    Clusters,
    Coefficient,
    Record,
    UnitEffects,
)
from xtspj_cli.spec import Spec


def recorded(
    spec: Spec, model: str, method_title: str, estimate: Estimate, notes: Sequence[str]
) -> Record:
    options, panel, tiles = spec.options, estimate.panel, estimate.fit.tiles
    parameters, rows, clusters = panel.parameters, count_rows(tiles), estimate.covariance.clusters
    matrix = parameters.basis @ estimate.covariance.matrix @ parameters.basis.T
    matrix = (matrix + matrix.T) / 2 + 0.0  # adding zero clears negative zeros
    inferred = partial(with_inference, level=options.level, df=estimate.covariance.df)
    named = [
        Coefficient(equation, regressor.name, regressor.caption, parameters.status(n))
        for n, (equation, regressor) in enumerate(parameters.rows)
    ]
    coefficients = list(
        map(inferred, named, parameters.basis @ estimate.fit.theta, matrix.diagonal())
    )
    averages = [
        Averages(
            each.average.key,
            list(map(inferred, each.average.rows, each.value, each.covariance.diagonal())),
            each.average.over,
            int(each.average.mass(panel.population).sum()),
        )
        for each in estimate.averages
    ]
    return Record(
        cmdline=spec.cmdline,
        title=f"xtspj - {model} - {method_title}",
        model=model,
        method=options.method,
        depvar=" ".join(map(label, panel.design.outcomes)),
        vce="cluster" if clusters and options.vce == "oim" else options.vce,
        level=options.level,
        rows=rows,
        units=count_units(tiles),
        empty=all(regressor is CONSTANT for _, regressor in parameters.rows),
        log_likelihood=estimate.fit.value,
        df=estimate.covariance.df,
        coefficients=coefficients,
        covariance=matrix.tolist(),
        blocks=[
            BlockSize(length, count_units(block), count_rows(block) / rows)
            for length, block in by_length(tiles).items()
        ],
        dropped=panel.dropped,
        clusters=Clusters(*clusters) if clusters else None,
        unit_effects=_unit_effects(estimate),
        absorbed=panel.design.absorbed.names if panel.design.absorbed else (),
        order=options.order,
        correction_draws=options.correction_draws,
        averages=averages,
        tests=estimate.tests,
        draws=estimate.draws,
        seed=options.seed if estimate.draws or options.correction_draws else None,
        notes=tuple(notes),
    )


def _unit_effects(estimate: Estimate) -> UnitEffects | None:
    if estimate.fixed_effects is None:
        return None
    series, index = estimate.panel.design.series, estimate.panel.design.variables.index
    kept = ~np.isnan(estimate.fixed_effects)
    first_rows = series.at(series.starts[:-1][kept])
    return UnitEffects(
        index.unit_labels(first_rows),
        estimate.fixed_effects[kept].tolist(),
        list(map(index.time_label, first_rows)) if series.split else None,
    )
