"""Omits collinear regressors, and recombines nearly collinear ones so that no digits are lost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xtspj_cli.arrays import Array, by_row, combined
from xtspj_cli.data.design import Design
from xtspj_cli.data.panel import Parameters
from xtspj_cli.data.regressors import CONSTANT, Regressor
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.data.tiling import estimated_columns
from xtspj_cli.data.within import (
    first_dependence,
    is_well_conditioned,
    triangle,
    without_rounding,
)
from xtspj_cli.errors import DataError
from xtspj_cli.log import Log
from xtspj_cli.wording import listed


@dataclass(frozen=True)
class _Reduction:
    mix: Array  # new columns = old columns @ mix
    scale: Array

    def applied(self, columns: Array) -> Array:
        if np.array_equal(self.mix, np.eye(len(columns))):
            return columns
        return combined(self.mix.T, columns)


def without_collinear(
    design: Design,
    tiles: list[Tile],
    subpanels: Sequence[Sequence[Tile]],
    within_factor: Callable[[Sequence[Tile]], Array],
    log: Log,
) -> tuple[Callable[[Tile], Tile], Parameters]:
    """How to leave a tile the regressors that are independent in the sample and every subpanel."""
    samples = [tiles, *filter(None, subpanels)]
    reductions = []
    for position, (equation, regressors) in enumerate(design.equations.items()):
        columns = estimated_columns(regressors)
        if position == 0:
            factors = list(map(within_factor, samples))
            verdicts = first_dependence(factors)
        else:
            factors = [_further_factor(sample, position - 1) for sample in samples]
            verdicts = _further_verdicts(factors, columns)
        _report(
            columns, verdicts, factors[0], equation if position else "", bool(design.absorbed), log
        )
        if position and all(verdict is not None for verdict in verdicts):
            raise DataError(f"No regressor of equation {equation} can be estimated.")
        reductions.append(_reduction(factors[0], verdicts, count_rows(tiles)))
    return lambda tile: _reduced(tile, reductions), _parameters(design, reductions)


def _further_factor(tiles: Sequence[Tile], equation: int) -> Array:
    blocks = [tile.further[equation] for tile in tiles]
    columns = [block for block in blocks if block is not None]
    if not columns:
        return np.sqrt([[count_rows(tiles)]])
    return triangle([triangle([by_row(block).T]) for block in columns])


def _further_verdicts(factors: list[Array], columns: list[Regressor]) -> list[int | None]:
    if columns[:1] != [CONSTANT]:
        return first_dependence(factors)
    # Judged without their means, so that a regressor's location does not matter.
    centred = [without_rounding(factor[1:, 1:], abs(factor[0, 1:])) for factor in factors]
    return [None, *first_dependence(centred)]


def _reduction(factor: Array, verdicts: list[int | None], rows: int) -> _Reduction:
    mix = np.eye(len(verdicts))[:, [verdict is None for verdict in verdicts]]
    kept = factor @ mix
    if not is_well_conditioned(kept.T @ kept, 1e-5):
        upper = triangle([kept])
        mix = mix @ np.triu(np.linalg.inv(upper / upper.diagonal()[:, None]))
    return _Reduction(mix, np.linalg.norm(factor @ mix, axis=0) / np.sqrt(rows))


def _reduced(tile: Tile, reductions: list[_Reduction]) -> Tile:
    main, *others = reductions
    x = main.applied(tile.x)
    if x is tile.x and all(columns is None for columns in tile.further):
        return tile
    further = tuple(
        None if columns is None else reduction.applied(columns)
        for columns, reduction in zip(tile.further, others, strict=True)
    )
    return replace(tile, x=x, further=further, origin=main.mix.T @ tile.origin)


def _parameters(design: Design, reductions: list[_Reduction]) -> Parameters:
    rows = [(name, each) for name, regressors in design.equations.items() for each in regressors]
    place = {row: position for position, row in enumerate(rows)}
    sizes = [len(reduction.scale) for reduction in reductions]
    basis = np.zeros((len(rows), sum(sizes)))
    blocks = np.split(basis, np.cumsum(sizes[:-1]).astype(int), axis=1)
    for name, block, reduction in zip(design.equations, blocks, reductions, strict=True):
        block[[place[name, each] for each in estimated_columns(design.equations[name])]] = (
            reduction.mix
        )
    scale = np.concatenate([reduction.scale for reduction in reductions])
    with_constant = (n for n, each in enumerate(design.equations.values()) if CONSTANT in each)
    constants = {n: sum(sizes[:n]) for n in with_constant}
    return Parameters(next(iter(design.equations)), rows, basis, sizes, scale, constants)


def _report(
    columns: list[Regressor],
    verdicts: list[int | None],
    whole: Array,
    equation: str,
    absorbs: bool,
    log: Log,
) -> None:
    reasons: dict[str, list[str]] = {}
    for column, verdict, variation in zip(columns, verdicts, whole.T, strict=True):
        if verdict is None:
            continue
        if equation:
            reason = f"collinear in equation {equation}."
        elif not variation.any():
            reason = (
                "no variation beyond the fixed effects."
                if absorbs
                else "no variation within units."
            )
        elif verdict == 0:
            reason = "collinear with the fixed effects and earlier regressors."
        else:
            reason = (
                "constant or collinear in a half-panel, so the jackknife cannot estimate it. "
                "The model is then not the one that ML fits. Time dummies always end so; "
                "time effects belong in --absorb."
            )
        reasons.setdefault(reason, []).append(column.name)
    for reason, names in reasons.items():
        say = log.warn if "half-panel" in reason else log.note
        say(f"{listed(names)} omitted: {reason}")
