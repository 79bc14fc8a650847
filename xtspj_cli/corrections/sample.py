"""The estimation sample that a method asks for."""

from dataclasses import replace

from xtspj_cli.corrections.correction import Correction
from xtspj_cli.data.attrition import report_attrition
from xtspj_cli.data.collinearity import without_collinear
from xtspj_cli.data.design import Design
from xtspj_cli.data.panel import Panel
from xtspj_cli.data.tile import count_rows
from xtspj_cli.data.tiling import Assembler, UnitRule, finite_tiles
from xtspj_cli.log import Log
from xtspj_cli.models.base import Likelihood
from xtspj_cli.workers import Workers


def build_panel(
    design: Design, model: Likelihood, correction: Correction, workers: Workers, log: Log
) -> Panel:
    rule, options = correction.unit_rule, correction.options
    assembler = Assembler(design, model)
    tiles, fates = assembler.tiles(rule, workers)
    report_attrition(design, fates, rule, model.uninformative_if, options, log)
    if not options.revisits_data:
        design.variables.release(keep=[options.cluster])
    subpanels = [
        finite_tiles(subsample.cut(tiles), model, workers)
        for subsample in correction.identifying_subsamples(tiles)
    ]
    reduce, parameters = without_collinear(design, tiles, subpanels, workers, log)
    if options.verbose:
        for name in parameters.omitted():
            log.trace(f"Omitted regressor: {name}")
    tiles = workers.map(reduce, tiles, rows=count_rows(tiles))
    panel = Panel(design, tiles, tiles, fates, parameters, lambda *at: reduce(assembler.tile(*at)))
    if not options.revisits_data:
        return panel
    shortest = max(correction.shortest, options.min_periods or 0)
    everyone = assembler.tiles(UnitRule(shortest, keep_infinite=True), workers)[0]
    return replace(panel, population=workers.map(reduce, everyone, rows=count_rows(everyone)))
