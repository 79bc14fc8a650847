"""The estimation sample that a method asks for."""

from collections.abc import Callable
from dataclasses import replace

from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.trimming import Trimming
from xtspj_cli.data.attrition import (
    count_dropped,
    count_fates,
    list_dropped,
    report_attrition,
    report_pruning,
)
from xtspj_cli.data.collinearity import without_collinear
from xtspj_cli.data.design import Design
from xtspj_cli.data.panel import Panel, Parameters
from xtspj_cli.data.tile import Tile, count_rows
from xtspj_cli.data.tiling import Assembler, UnitRule
from xtspj_cli.log import Log


def build_panel(design: Design, trimming: Trimming, correction: Correction, log: Log) -> Panel:
    rule, options = correction.unit_rule, correction.options
    model, workers = trimming.model, trimming.workers
    assembler = Assembler(design, model)
    tiles, fates = assembler.tiles(rule, workers)
    if options.verbose:
        list_dropped(design, fates, rule, model.uninformative_if, log)
    report_attrition(count_fates(fates), rule, model.uninformative_if, log)
    if design.absorbed:
        before, tiles = tiles, trimming.usable(tiles)
        report_pruning(before, tiles, fates, log)
    if not options.revisits_data:
        design.variables.release(keep=[options.cluster])
    reduce, parameters = independent_columns(design, tiles, trimming, correction, log)
    tiles = workers.map(reduce, tiles, rows=count_rows(tiles))
    dropped = count_dropped(count_fates(fates), design.series.missing_rows)
    panel = Panel(
        design, tiles, tiles, fates, dropped, parameters, lambda *at: reduce(assembler.tile(*at))
    )
    if not options.needs_population:
        return panel
    shortest = max(correction.shortest, options.min_periods or 0)
    everyone = assembler.tiles(UnitRule(shortest, keep_infinite=True), workers)[0]
    return replace(panel, population=workers.map(reduce, everyone, rows=count_rows(everyone)))


def independent_columns(
    design: Design, tiles: list[Tile], trimming: Trimming, correction: Correction, log: Log
) -> tuple[Callable[[Tile], Tile], Parameters]:
    subpanels = [
        trimming.usable(subsample.cut(tiles))
        for subsample in correction.identifying_subsamples(tiles)
    ]
    reduce, parameters = without_collinear(design, tiles, subpanels, trimming.factor, log)
    if correction.options.verbose:
        for name in parameters.omitted():
            log.trace(f"Omitted regressor: {name}")
    return reduce, parameters
