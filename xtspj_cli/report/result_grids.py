"""One fit in full, or several side by side, as a Grid."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from xtspj_cli.record import Coefficient, Record
from xtspj_cli.report.grid import UNCORRECTED, Figure, Grid, Section
from xtspj_cli.report.numbers import decimal, fixed

_TITLES = {
    "coefficients": "",
    "effects": "Average partial effects",
    "heterogeneity": "Fixed effects",
    "averages": "Averages",
}
_FACTS: dict[str, Callable[[Record], str | None]] = {
    "Outcome": lambda record: record.depvar,
    "Model": lambda record: record.model,
    "Method": lambda record: record.method + f", order {record.order}" * (record.order > 1),
    "Absorbed": lambda record: ", ".join(record.absorbed),
    "Slopes by unit": lambda record: ", ".join(record.slopes),
    "Factors": lambda record: str(record.factors or ""),
    "Weights": lambda record: record.weights and " = ".join(record.weights),
    "Split by": lambda record: ", ".join(record.split),
    "Covariance": lambda record: record.vce,
    "Clusters": lambda record: record.clusters.text if record.clusters else None,
    "Degrees of freedom": lambda record: (record.df and f"{record.df:,}") or None,
    "Random partitions": lambda record: (record.partitions and f"{record.partitions:,}") or None,
    "Simulation error / std. err.": lambda r: (
        None if r.simulation_error is None else Figure(f"{r.simulation_error:.3f}")
    ),
    "Seed": lambda record: None if record.seed is None else str(record.seed),
    "Observations": lambda record: f"{record.rows:,}",
    "Groups": lambda record: f"{record.units:,}",
    "Effects over": lambda record: next(
        (f"{each.size:,} rows, {each.over}" for each in record.averages if each.key == "effects"),
        None,
    ),
    "Log likelihood": lambda r: (
        None if r.log_likelihood is None else Figure(f"{r.log_likelihood:.2f}")
    ),
}


def parts(record: Record) -> dict[str, Sequence[Coefficient]]:
    return {"coefficients": record.coefficients} | {each.key: each.rows for each in record.averages}


def labelled(rows: Sequence[Coefficient]) -> dict[tuple[str, str], Coefficient]:
    """By name and label, without the base levels."""
    found = {}
    for row in rows:
        prefix = "" if row.equation in (rows[0].equation, "main") else f"{row.equation}: "
        caption = row.caption
        is_level = caption.style == "level" and "#" not in caption.heading
        text = f"{caption.heading} = {caption.label}" if is_level else row.name
        if row.name == "_cons":
            prefix, text = "", f"{row.equation}: _cons"
        if row.status != "base":
            found[prefix + row.name, prefix + text] = row
    return found


def single_grid(record: Record) -> Grid:
    statistic, level = "z" if record.df is None else "t", f"{record.level:g}%"
    header = ["", "Estimate", "Std. err.", statistic, "p", f"{level} low", f"{level} high"]
    sections = [
        Section([[label, *_in_full(row)] for (_, label), row in labelled(rows).items()], _TITLES[k])
        for k, rows in parts(record).items()
    ]
    return Grid(header, [*sections, *_closing([record])], [record.title, *footnotes({"": record})])


def comparison_grid(records: Mapping[str, Record]) -> Grid:
    fits = list(records.values())
    sections = []
    for key, title in _TITLES.items():
        columns = [labelled(parts(record).get(key, ())) for record in fits]
        if rows := list(_side_by_side(columns)):
            sections.append(Section(rows, title))
    return Grid(
        ["", *records],
        [*sections, *_closing(fits)],
        ["Standard errors in parentheses.", *footnotes(records)],
    )


def footnotes(records: Mapping[str, Record]) -> list[str]:
    """The mark of an uncorrected estimate, and each warning once, with the fits it is about."""
    rows = (row for record in records.values() for part in parts(record).values() for row in part)
    notes = [f"{UNCORRECTED} Uncorrected."] * (not all(row.corrected for row in rows))
    for warning in dict.fromkeys(text for each in records.values() for text in each.warnings):
        names = [name for name, record in records.items() if warning in record.warnings]
        about = f" ({', '.join(names)})" if len(names) < len(records) else ""
        notes.append(f"Warning{about}: {warning}")
    return notes


def _in_full(row: Coefficient) -> list[str]:
    if row.status != "estimated":
        return [f"({row.status})"]
    tested = [fixed(row.statistic, 10, 2), fixed(row.p_value, 5, 3)]
    cells = [
        decimal(row.estimate) + UNCORRECTED * (not row.corrected),
        decimal(row.std_error),
        *tested,
    ]
    return list(map(Figure, [*cells, decimal(row.ci_low), decimal(row.ci_high)]))


def _side_by_side(columns: list[dict[tuple[str, str], Coefficient]]) -> Iterator[list[str]]:
    keys = dict.fromkeys(key for column in columns for key in column)
    for key in sorted(keys, key=lambda key: key[1].endswith(": _cons")):
        cells = [_in_full(column[key]) if key in column else [""] for column in columns]
        yield [key[1], *(each[0] for each in cells)]
        if any(len(each) > 1 for each in cells):
            yield ["", *(Figure(f"({each[1]})" if len(each) > 1 else "") for each in cells)]


def _closing(fits: Sequence[Record]) -> list[Section]:
    facts = [[name, *(fact(record) or "" for record in fits)] for name, fact in _FACTS.items()]
    p_values = [{test.name: test.p_value for test in record.tests or ()} for record in fits]
    facts += [
        [
            f"{name.capitalize()} validity test, p",
            *(fixed(p[name], 5, 3) if p else "" for p in p_values),
        ]
        for name in ("wald", "score")
    ]
    return [Section([row for row in facts if any(row[1:])])]
