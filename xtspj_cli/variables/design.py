"""A Spec matched to the data: the usable rows and the columns of each equation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np

from xtspj_cli.arrays import Array
from xtspj_cli.errors import CommandError, DataError, naming
from xtspj_cli.files.column import Column, Numbers
from xtspj_cli.files.source import Xtset
from xtspj_cli.log import Log
from xtspj_cli.memory import Remembering
from xtspj_cli.parallel.shards import InMemory, Sharded
from xtspj_cli.record import Caption
from xtspj_cli.spec import (
    ALL_VARIABLES,
    AMBIGUOUS_ALPHA,
    CONTROL,
    Atom,
    Equation,
    Expression,
    Factor,
    FirstStage,
    Spec,
    Variable,
)
from xtspj_cli.syntax.expression import parse_whole
from xtspj_cli.variables.dataset import Dataset
from xtspj_cli.variables.factors import Level, Levels, levels_in
from xtspj_cli.variables.regressors import CONSTANT, Part, Regressor, TermExpansion
from xtspj_cli.variables.shard import Shard, build_shard, weight_label
from xtspj_cli.variables.terms import Item, Product, resolve_terms
from xtspj_cli.variables.variables import Variables, label, names_as_text, names_in
from xtspj_cli.wording import counted

MOST_CELLS = 2_000_000_000  # rows times columns: 16 GB
_MOST_WAYS = 6
_SEEN = "_selected"


@dataclass(frozen=True, eq=False)
class Design(Remembering):
    """Only the shards hold data."""

    spec: Spec
    shards: Sharded[Shard]
    xtset: Xtset
    missing_rows: int
    outcomes: list[Variable]
    equations: dict[str, list[Regressor]]  # the first holds the fixed effect; constants come last
    factors: dict[Variable, tuple[Levels, Level | None]]  # each with its base
    terms: dict[str, list[Product]]  # of each equation
    absorbed: Sequence[str] = ()
    has_offset: bool = False
    clusters: Sequence[tuple[str, ...]] = ()  # each way, as the variables that define it
    by_rows: bool = False  # whether those cut some unit
    weight_scale: float = 1.0  # what the weights are multiplied by
    instruments: Sequence[Regressor] = ()
    slopes: Sequence[Regressor] = ()  # those whose coefficient is each unit's own
    carriers: tuple[int, ...] = ()  # the further equations in which each unit has an intercept
    selection: Variable | None = None  # the outcome is seen only where this is 1
    titles: Mapping[str, str] = field(default_factory=dict)  # the file's labels of its variables
    first_stage: "tuple[str, Design] | None" = None  # its model, and its columns on the same rows

    @property
    def regressors(self) -> list[Regressor]:
        """Of the first equation."""
        return next(iter(self.equations.values()))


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
    """A Spec's names, as the data have them."""

    xtset: Xtset
    main: _System
    first: _System | None
    others: _System  # the instruments, and the regressors with slopes of each unit's own
    clusters: Sequence[tuple[str, ...]]


def build_design(
    spec: Spec, equations: Sequence[Equation], dataset: Dataset, gaps: str | None, log: Log
) -> Design:
    matched, variables, used = match_names(spec, equations, dataset, log)
    shard = build_shard(spec, variables, used, gaps, log)
    design = complete_design(spec, matched, InMemory(shard), shard.rows.missing_rows, log)
    return replace(design, titles=dataset.source.titles()) if spec.options.labels else design


def match_names(
    spec: Spec, equations: Sequence[Equation], dataset: Dataset, log: Log
) -> tuple[Matched, Variables, dict[str, Column]]:
    """Also reads the columns in use; no row is chosen yet."""
    derived = [each.name for each in spec.derived]
    main = _system(equations, dataset, derived)
    first = _system([spec.first_stage.equation], dataset, derived) if spec.first_stage else None
    auxiliary = [
        Equation("instruments", (), equations[0].instruments, False),
        Equation("slopes", (), spec.slopes, False, has_effect=not equations[0].instruments),
    ]
    others = _system(auxiliary, dataset, derived)
    items = [*main.items, *others.items, *(first.items if first else ())]
    items += [Item(spec.offset, None)] if spec.offset else []
    variables = Variables(dataset, spec.options.delta, log)
    ways = [way for text in spec.options.cluster for way in dataset.interactions(text, derived)]
    clusters = list({frozenset(way): way for way in ways}.values())
    if len(clusters) > _MOST_WAYS:
        raise CommandError(f"Clusters have at most {_MOST_WAYS} ways; a#b is one way.")
    if spec.clusters_by_period:
        clusters = [(variables.xtset.time,)]
    groupings = [*spec.options.split]
    groupings += [name for names in (*spec.absorbed, *clusters) for name in names]
    items += [Item(Variable(name), Factor()) for name in groupings]

    if spec.short_alpha and spec.short_alpha.lower() in map(str.lower, [*dataset.stored, *derived]):
        raise CommandError(AMBIGUOUS_ALPHA.format(spec.short_alpha))
    weights = _expression(spec.weights.text, [*dataset.stored, *derived]) if spec.weights else None
    names = [item.variable.name for item in items]
    factors = list(dict.fromkeys(item.variable.name for item in items if item.factor))
    codes = [*factors, *names_as_text(spec.condition)]
    variables.load([*names, *names_in(spec.condition, weights)], spec.derived, groupings, codes)
    _check_size(len(dataset), len({item.variable for item in items}))
    for name in factors:
        variables.use_as_factor(name)
    used = {
        label(item.variable): (
            variables[item.variable] if item.factor else variables.numbers(item.variable)
        )
        for item in items
    }
    if spec.weights and weights:
        used[weight_label(spec.weights)] = Numbers(variables.values(weights, "a weight").copy())
    selects = bool(spec.first_stage and spec.first_stage.selects)
    for name in {*[CONTROL] * bool(first), *[_SEEN] * selects} & {*dataset.stored, *derived}:
        raise CommandError(f"--first-stage makes a column {name}; rename the data's own.")
    if first and selects:
        used |= _where_selected(main, first, variables, log)
    return Matched(variables.xtset, main, first, others, clusters), variables, used


def complete_design(
    spec: Spec, matched: Matched, shards: Sharded[Shard], missing: int, log: Log
) -> Design:
    absorbed = list(map("#".join, spec.absorbed))
    names = [name for way in matched.clusters for name in way]
    by_rows = bool(names) and any(shards.map(lambda shard: shard.cuts_units(names)).gather())
    if by_rows:
        shards = shards.map(lambda shard: replace(shard, by_rows=True))
    blank = Design(spec, shards, matched.xtset, missing, [], {}, {}, {}, absorbed)
    blank = replace(blank, clusters=matched.clusters, by_rows=by_rows)
    if spec.weights and not spec.weights.are_frequencies:
        rows, mass = shards.map(rows_and_mass).sum()
        blank = replace(blank, weight_scale=rows / mass)
    design = replace(_expanded(matched.main, blank, log), has_offset=bool(spec.offset))
    if spec.equations[0].instruments:
        return _with_instruments(design, *_expanded(matched.others, blank, log).equations.values())
    carriers = tuple(n for n, each in enumerate(matched.main.equations) if each.has_effect)
    design = replace(design, carriers=carriers)
    if spec.slopes:
        slopes = _expanded(matched.others, blank, log).equations["slopes"]
        design = replace(design, slopes=[each for each in slopes if each.status == "estimated"])
    if spec.first_stage and matched.first:
        return _with_first_stage(design, spec.first_stage, _expanded(matched.first, blank, log))
    return design


def _where_selected(
    main: _System, first: _System, variables: Variables, log: Log
) -> dict[str, Column]:
    """The first stage keeps a row that lacks only the second's variables, selected or not.

    Also adds the column that marks the second stage's rows.
    """
    selected = variables.numbers(first.outcomes[0]).values == 1
    seen, filled = selected.copy(), dict[str, Column]()
    for item in main.items:
        missing, name = variables[item.variable].missing(), label(item.variable)
        if missing is None or any(item.variable == each.variable for each in first.items):
            continue
        if item.factor and missing.any():
            raise DataError(
                f"The factor {name} is missing in rows that the first stage needs. Give it a "
                "level there, with --generate and cond(), or leave those rows out with `if`."
            )
        filled[name] = Numbers(np.where(missing, 0, variables.cells(item.variable)))
        seen &= ~missing
    if count := int((selected & ~seen).sum()):
        log.note(f"{counted(count, 'selected row')} with a missing value: in the first stage only.")
    variables.dataset.derived[_SEEN] = Numbers(seen.astype(np.int8))
    return filled


def rows_and_mass(shard: Shard) -> tuple[int, float]:
    assert shard.weights is not None
    return int(shard.rows.starts[-1]), float(shard.weights[shard.rows.selection].sum())


def _expression(text: str, names: Sequence[str]) -> Expression:
    return Variable(text) if text in names else parse_whole(text)


def _system(equations: Sequence[Equation], dataset: Dataset, derived: list[str]) -> _System:
    outcomes = [_outcome(atom, dataset, derived) for each in equations for atom in each.outcomes]
    taken = [outcome.name for outcome in outcomes]
    terms = [resolve_terms(equation.terms, dataset, derived, taken) for equation in equations]
    own = iter(outcomes)
    for equation, products in zip(equations, terms, strict=True):
        for outcome in islice(own, len(equation.outcomes)):
            if any(item.variable == outcome for term in products for item in term):
                raise CommandError(
                    f"{label(outcome)} is both the outcome and a regressor. Its lag is "
                    f"written L.{outcome.name}; a wildcard or range may have caught it."
                )
    return _System(equations, terms, outcomes)


def _expanded(system: _System, design: Design, log: Log) -> Design:
    columns: dict[str, list[Regressor]] = {}
    factors: dict[Variable, tuple[Levels, Level | None]] = {}
    for equation, products in zip(system.equations, system.terms, strict=True):
        # The fixed effects span a constant.
        spanned = equation.constant or equation.has_effect or not columns
        expansion = TermExpansion(products, design.shards, spanned)
        columns[equation.name] = expansion.regressors() + [CONSTANT] * equation.constant
        for warning in expansion.ignored_bases:
            log.warn(warning)
        factors = {v: (each, expansion.bases[v]) for v, each in expansion.levels.items()} | factors
    rows = design.shards.map(lambda shard: int(shard.rows.starts[-1])).gather()
    _check_size(max(rows), sum(map(len, columns.values())))
    terms = dict(zip(columns, system.terms, strict=True))
    return replace(
        design, outcomes=system.outcomes, equations=columns, factors=factors, terms=terms
    )


def rebased(design: Design, rows: Sharded[Array], log: Log) -> Design | None:
    """With a new base for each factor whose own is not among these rows; None if all are."""
    gone = {}
    for variable, (_, base) in design.factors.items():
        left = design.shards.map(partial(levels_in, variable), rows).sum()
        if base is not None and base not in left.counts:
            gone[variable] = left
    if not gone:
        return None
    equations, factors = dict(design.equations), dict(design.factors)
    for position, (name, terms) in reversed(list(enumerate(design.terms.items()))):
        spanned = not position or position in design.carriers or CONSTANT in equations[name]
        with naming("Without the dropped units and rows"):
            expansion = TermExpansion(terms, design.shards, spanned, gone)
        renewed = {each.name: each for each in expansion.regressors()}
        equations[name] = [renewed.get(each.name, each) for each in equations[name]]
        factors |= {v: (factors[v][0], base) for v, base in expansion.bases.items()}
    for variable in gone:
        log.note(
            f"The base of {label(variable)} is {factors[variable][1]}: level "
            f"{design.factors[variable][1]} occurs only in rows that were dropped."
        )
    return replace(design, equations=equations, factors=factors)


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


def _with_first_stage(design: Design, stage: FirstStage, first: Design) -> Design:
    (name, regressors), endogenous = next(iter(design.equations.items())), first.outcomes[0]
    is_regressor = any(part.variable == endogenous for each in regressors for part in each.parts)
    if not (is_regressor or stage.selects):
        raise CommandError(
            f"--first-stage explains {label(endogenous)}, which is no regressor of the model."
        )
    control = Regressor(CONTROL, Caption(CONTROL), (Part(Variable(CONTROL)),))
    equations = design.equations | {name: [*regressors, control]}
    return replace(
        design,
        equations=equations,
        first_stage=(stage.model, first),
        selection=Variable(_SEEN) if stage.selects else None,
    )


def _outcome(atom: Atom, dataset: Dataset, derived: list[str]) -> Variable:
    first, *others = (term[0] for term in resolve_terms([(atom,)], dataset, derived))
    if others and atom.name != ALL_VARIABLES:
        raise CommandError(f"The outcome {atom.name} stands for several variables.")
    return first.variable


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise CommandError(
            f"{rows:,} rows of {columns:,} columns are over the limit of {MOST_CELLS:,} numbers. "
            "Use fewer factor levels or lags, or fewer rows."
        )
