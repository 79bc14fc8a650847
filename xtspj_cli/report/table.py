"""Stata 17's table of estimates."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from xtspj_cli.record import Caption, Coefficient, Record
from xtspj_cli.report.numbers import fixed, general
from xtspj_cli.wording import printable

_NARROWEST_STUB = 12
_BODY = 64
_HEADER_WIDTH = 78


@dataclass(frozen=True)
class _Line:
    stub: str = ""
    body: str = ""
    starts_equation: bool = False


def table_text(record: Record) -> str:
    lines = [*_header(record), ""]
    if record.coefficients:
        note = ""
        if clusters := record.clusters:
            note = f"(Std. err. adjusted for {clusters.count:,} clusters in {clusters.variable})"
        lines += coefficient_table(
            record.coefficients,
            record.depvar if " " not in record.depvar else "",
            level=record.level,
            statistic="z" if record.df is None else "t",
            error_title="" if record.vce == "oim" else "Robust",
            note=note,
        )
    else:
        lines.append("(no coefficients: the model has only the fixed effects)")
    return "\n".join(lines)


def coefficient_table(
    rows: Sequence[Coefficient],
    corner: str,
    *,
    level: float,
    statistic: str = "z",
    estimate_title: str = "Coefficient",
    error_title: str = "",
    note: str = "",
) -> list[str]:
    lines, corner = list(_equations(rows)), printable(corner)
    stub = max(_NARROWEST_STUB, _width(corner), *(_width(line.stub) for line in lines))
    edge, rule = "-" * (stub + 2 + _BODY), f"{'-' * (stub + 1)}+{'-' * _BODY}"
    text = [printable(note).rjust(len(edge))] if note else []
    text.append(edge)
    if error_title:
        text.append(f"{'':{stub}} |{error_title:>{18 + len(error_title) // 2}}")
    error, interval = "std. err." if error_title else "Std. err.", f"[{level:g}% conf. interval]"
    text.append(
        f"{_padding(corner, stub)}{corner} |{estimate_title:>{11 + len(estimate_title) // 11}}"
        f"{error:>{12 - len(estimate_title) // 11}}{statistic:>7}    P>|{statistic}|{interval:>25}"
    )
    for position, line in enumerate(lines):
        if position == 0 or line.starts_equation:
            text.append(rule)
        padding = _padding(line.stub, stub)
        label = line.stub + padding if line.starts_equation else padding + line.stub
        text.append(f"{label} |{line.body}")
    return [*text, edge]


def _header(record: Record) -> Iterator[str]:
    size = len(f"{record.rows:,}")
    count, title = f"Number of obs = {record.rows:,}", printable(record.title)
    width = max(_HEADER_WIDTH, _width(title) + 2 + len(count))
    yield title + _padding(title + count, width) + count
    yield f"Number of groups = {record.units:>{size},}".rjust(width)
    if record.log_likelihood is not None:
        name = "Log likelihood" if record.vce == "oim" else "Log pseudolikelihood"
        yield f"{name} = {general(record.log_likelihood, 10):>10}"


def _equations(rows: Sequence[Coefficient]) -> Iterator[_Line]:
    named = any(row.equation != "main" for row in rows)
    for equation, members in groupby(rows, key=lambda row: row.equation):
        if named:
            yield _Line(printable(equation), starts_equation=True)
        yield from _groups([row for row in members if row.status != "base"])


def _groups(rows: Sequence[Coefficient]) -> Iterator[_Line]:
    """Levels, lags and interactions stand apart, between blank rows."""
    apart = None
    for (heading, style, _), members in groupby(rows, key=lambda row: _group_key(row.caption)):
        group = list(members)
        if [row.caption.label for row in group] == ["--."] and style == "operator":
            lines, style = [_Line(printable(heading), _numbers(group[0]))], "plain"
        else:
            indent = " " * (style == "level")
            lines = [_Line(printable(heading))] if heading else []
            lines += [_Line(printable(row.caption.label) + indent, _numbers(row)) for row in group]
        if apart is not None and (apart or style != "plain"):
            yield _Line()
        apart = style != "plain"
        yield from lines


def _group_key(caption: Caption) -> tuple[str, str, str]:
    return caption.heading, caption.style, "" if caption.heading else caption.label


def _numbers(row: Coefficient) -> str:
    if row.status != "estimated":
        return f"{0:>11}  ({row.status})"
    return (
        f"{general(row.estimate):>11}{general(row.std_error):>11}{fixed(row.statistic, 8, 2):>9}"
        f"{fixed(row.p_value, 5, 3):>8}{general(row.ci_low):>13}{general(row.ci_high):>12}"
    )


def _width(text: str) -> int:
    """In a terminal's cells."""
    return sum(
        0
        if unicodedata.category(c) in ("Mn", "Me")
        else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def _padding(text: str, width: int) -> str:
    return " " * (width - _width(text))
