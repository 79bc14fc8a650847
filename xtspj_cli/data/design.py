"""A Spec matched to the data: the usable rows and the columns of each equation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.dataset import Dataset
from xtspj_cli.data.regressors import CONSTANT, Expansion, Regressor
from xtspj_cli.data.series import Series, find_series
from xtspj_cli.data.terms import Product, resolve_terms
from xtspj_cli.data.variables import Variables, label, names_in
from xtspj_cli.errors import CommandError, DataError
from xtspj_cli.log import Log
from xtspj_cli.spec import Equation, Spec, Variable

MOST_CELLS = 2_000_000_000  # rows times columns: 16 GB


@dataclass(frozen=True, eq=False)
class Design:
    variables: Variables
    series: Series
    outcomes: list[Variable]
    equations: dict[str, list[Regressor]]  # the first holds the fixed effect; constants come last
    offset: Array | None


def build_design(
    spec: Spec, equations: Sequence[Equation], dataset: Dataset, gaps: str | None, log: Log
) -> Design:
    derived = [each.name for each in spec.derived]
    terms = [resolve_terms(equation.terms, dataset, derived) for equation in equations]
    outcomes = _outcomes(equations, terms, dataset, derived)
    cluster = Variable(spec.options.cluster) if spec.options.cluster else None
    items = [item for equation in terms for term in equation for item in term]
    numeric = [*outcomes, *(item.variable for item in items if not item.factor)]
    numeric += filter(None, [spec.offset])
    wanted = [*outcomes, *(item.variable for item in items), *filter(None, [spec.offset, cluster])]

    variables = Variables(dataset, spec.options.delta, log)
    names = [variable.name for variable in wanted]
    variables.load([*names, *names_in(spec.condition)], spec.derived, spec.options.cluster)
    _check_size(len(dataset), len(set(wanted)))
    used = {label(v): variables.numbers(v) if v in numeric else variables[v] for v in wanted}
    series = find_series(spec, variables, used, gaps, log)

    expanded: dict[str, list[Regressor]] = {}
    for equation, products in zip(equations, terms, strict=True):
        spanned = equation.constant or not expanded  # the fixed effects span a constant
        regressors = Expansion(products, variables, series.selection, spanned).regressors()
        expanded[equation.name] = regressors + [CONSTANT] * equation.constant
    _check_size(int(series.starts[-1]), sum(map(len, expanded.values())))
    return Design(
        variables,
        series,
        outcomes,
        expanded,
        _offset(spec, variables, series),
    )


def _outcomes(
    equations: Sequence[Equation], terms: list[list[Product]], dataset: Dataset, derived: list[str]
) -> list[Variable]:
    outcomes = []
    for equation, products in zip(equations, terms, strict=True):
        for atom in equation.outcomes:
            first, *others = (term[0] for term in resolve_terms([(atom,)], dataset, derived))
            if others:
                raise CommandError(f"The outcome {atom.name} stands for several variables.")
            if any(item.variable == first.variable for term in products for item in term):
                raise CommandError(
                    f"{label(first.variable)} is both the outcome and a regressor. Its lag is "
                    f"written L.{first.variable.name}; a wildcard or range may have caught it."
                )
            outcomes.append(first.variable)
    return outcomes


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise CommandError(
            f"{rows:,} rows of {columns:,} columns are over the limit of {MOST_CELLS:,} numbers. "
            "Use fewer factor levels or lags, or fewer rows."
        )


def _offset(spec: Spec, variables: Variables, series: Series) -> Array | None:
    if spec.offset is None:
        return None
    values = variables.numbers(spec.offset).floats()
    if not spec.options.exposure:
        return values
    if (wrong := values[series.selection] <= 0).any():
        row = int(series.at(np.flatnonzero(wrong))[0])
        name = label(spec.offset)
        raise DataError(
            f"The exposure {name} must be positive, and is {values[row]:g} on "
            f"{variables.dataset.source.locate(row)}. To leave such rows out, add `if {name} > 0`."
        )
    return np.log(values)
