"""A Spec matched to the data: the usable rows and the columns of each equation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.data.codes import level_codes
from xtspj_cli.data.column import Column
from xtspj_cli.data.dataset import Dataset
from xtspj_cli.data.factors import Census, Levels
from xtspj_cli.data.regressors import CONSTANT, Expansion, Part, Regressor
from xtspj_cli.data.series import Series, find_series
from xtspj_cli.data.terms import Item, Product, resolve_terms
from xtspj_cli.data.variables import Variables, label, names_in
from xtspj_cli.errors import CommandError, DataError
from xtspj_cli.log import Log
from xtspj_cli.record import Caption
from xtspj_cli.spec import CONTROL, Equation, Factor, Spec, Variable

if TYPE_CHECKING:
    from xtspj_cli.data.absorbed import EffectSets

MOST_CELLS = 2_000_000_000  # rows times columns: 16 GB


@dataclass(frozen=True, eq=False)
class Design:
    variables: Variables
    series: Series
    outcomes: list[Variable]
    equations: dict[str, list[Regressor]]  # the first holds the fixed effect; constants come last
    factors: dict[Variable, tuple[Levels, int | None]]  # each with its base
    offset: Array | None = None
    absorbed: "EffectSets | None" = None
    instruments: Sequence[Regressor] = ()
    slopes: Sequence[Regressor] = ()  # those whose coefficient is each unit's own
    first_stage: "tuple[str, Design] | None" = None  # its model, and its columns on the same rows


@dataclass(frozen=True)
class _System:
    """Equations matched to the data's names."""

    equations: Sequence[Equation]
    terms: list[list[Product]]
    outcomes: list[Variable]

    @property
    def items(self) -> list[Item]:
        regressors = [item for equation in self.terms for term in equation for item in term]
        return [*(Item(outcome, None) for outcome in self.outcomes), *regressors]


@dataclass(frozen=True)
class Matched:
    """A Spec's names, found and read; no row is chosen yet."""

    variables: Variables
    used: dict[str, Column]
    main: _System
    first: _System | None
    others: _System  # the instruments, and the regressors with slopes of each unit's own


def build_design(
    spec: Spec, equations: Sequence[Equation], dataset: Dataset, gaps: str | None, log: Log
) -> Design:
    matched = match_names(spec, equations, dataset, log)
    series = find_series(spec, matched.variables, matched.used, gaps, log)
    return complete_design(spec, matched, series, Census(matched.variables, series.selection))


def match_names(spec: Spec, equations: Sequence[Equation], dataset: Dataset, log: Log) -> Matched:
    derived = [each.name for each in spec.derived]
    main = _system(equations, dataset, derived)
    first = _system([spec.first_stage.equation], dataset, derived) if spec.first_stage else None
    auxiliary = [
        Equation("instruments", (), equations[0].instruments, False),
        Equation("slopes", (), spec.slopes, False),
    ]
    others = _system(auxiliary, dataset, derived)
    items = [*main.items, *others.items, *(first.items if first else ())]
    items += [Item(spec.offset, None)] if spec.offset else []
    groupings = [*filter(None, [spec.options.cluster]), *spec.options.split]
    groupings += [name for names in spec.absorbed for name in names]
    items += [Item(Variable(name), Factor()) for name in groupings]

    variables = Variables(dataset, spec.options.delta, log)
    names = [item.variable.name for item in items]
    variables.load([*names, *names_in(spec.condition)], spec.derived, groupings)
    _check_size(len(dataset), len({item.variable for item in items}))
    used = {
        label(item.variable): (
            variables[item.variable] if item.factor else variables.numbers(item.variable)
        )
        for item in items
    }
    return Matched(variables, used, main, first, others)


def complete_design(spec: Spec, matched: Matched, series: Series, census: Census) -> Design:
    variables = matched.variables
    design = _expanded(matched.main, census, series)
    design = replace(design, offset=_offset(spec, variables, series))
    if spec.absorbed:
        return replace(design, absorbed=_effect_sets(spec.absorbed, variables, series))
    if spec.equations[0].instruments:
        others = _expanded(matched.others, census, series)
        return _with_instruments(design, *others.equations.values())
    if spec.first_stage and matched.first:
        first = _expanded(matched.first, census, series)
        return _with_first_stage(design, spec.first_stage.model, first)
    return design


def _system(equations: Sequence[Equation], dataset: Dataset, derived: list[str]) -> _System:
    terms = [resolve_terms(equation.terms, dataset, derived) for equation in equations]
    return _System(equations, terms, _outcomes(equations, terms, dataset, derived))


def _expanded(system: _System, census: Census, series: Series) -> Design:
    columns: dict[str, list[Regressor]] = {}
    factors: dict[Variable, tuple[Levels, int | None]] = {}
    for equation, products in zip(system.equations, system.terms, strict=True):
        spanned = equation.constant or not columns  # the fixed effects span a constant
        expansion = Expansion(products, census, spanned)
        columns[equation.name] = expansion.regressors() + [CONSTANT] * equation.constant
        factors = {v: (each, expansion.bases[v]) for v, each in expansion.levels.items()} | factors
    _check_size(int(series.starts[-1]), sum(map(len, columns.values())))
    return Design(census.variables, series, system.outcomes, columns, factors)


def _effect_sets(
    absorbed: Sequence[Sequence[str]], variables: Variables, series: Series
) -> "EffectSets":
    from xtspj_cli.data.absorbed import EffectSets  # which loads scipy.sparse

    sets = {}
    for names in absorbed:
        if list(names) == [variables.xtset.unit]:
            raise CommandError(
                f"The effects of {names[0]} are always there; drop it from --absorb."
            )
        codes = np.zeros(variables.index.size, np.intp)
        codes[series.selection] = level_codes(
            [variables.dataset[name].cells[series.selection] for name in names]
        )
        sets["#".join(names)] = codes
    return EffectSets(sets)


def _with_instruments(design: Design, *columns: list[Regressor]) -> Design:
    regressors, instruments, slopes = (
        [each for each in group if each.status == "estimated"]
        for group in (design.equations["main"], *columns)
    )
    if len(instruments) < len(regressors):
        raise CommandError(
            "--model iv needs as many instruments as endogenous regressors, or more."
        )
    return replace(design, instruments=instruments, slopes=slopes)


def _with_first_stage(design: Design, model: str, first: Design) -> Design:
    name, regressors = next(iter(design.equations.items()))
    endogenous, dataset = first.outcomes[0], design.variables.dataset
    if not any(part.variable == endogenous for each in regressors for part in each.parts):
        raise CommandError(
            f"--first-stage explains {label(endogenous)}, which is no regressor of the model."
        )
    if CONTROL in (*dataset.stored, *dataset.derived):
        raise CommandError(f"--first-stage makes a column {CONTROL}; rename the data's own.")
    control = Regressor(CONTROL, Caption(CONTROL), (Part(Variable(CONTROL)),))
    equations = design.equations | {name: [*regressors, control]}
    return replace(design, equations=equations, first_stage=(model, first))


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
