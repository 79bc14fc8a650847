"""Expressions, with Stata's precedence and its rules for missing values."""

import numpy as np
import pandas as pd
import pytest

from xtspj_cli import CommandError
from xtspj_cli.files.column import Text
from xtspj_cli.log import Log
from xtspj_cli.options import Options
from xtspj_cli.syntax.expression import parse_derived
from xtspj_cli.variables.dataset import Dataset
from xtspj_cli.variables.variables import Variables

NAN = np.nan
FRAME = pd.DataFrame(
    {
        "id": [10**17 + 1] * 3 + [10**17 + 2],
        "t": ["2001q4", "2002q1", "2002q3", "2002q1"],
        "x": [-1.5, 0, 4, NAN],
        "coded": ["1", ".", ".a", "2"],
        "s": ["b", "Ab", None, "c"],
        "day": pd.to_datetime(["2000-02-29", "1959-12-31", None, "2021-11-05"]),
    }
)


def evaluate(text):
    variables = Variables(Dataset(FRAME, Options(xtset=("id", "t")), Log()), None, Log())
    with np.errstate(all="ignore"):
        variables.load([], [parse_derived(f"new = {text}")], [])
    column = variables.dataset["new"]
    return [column.cell(row) for row in range(4)] if isinstance(column, Text) else column.values


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2 + 2^-1 + 2^3^2", 60.5),
        ("1 - 2 - 3 / 2 * 4 + .5e1", -2),
        ("!0 + 1 | 0 & 0", 1),
        ("x > 1", [0, 0, 1, 1]),
        ("x < . & x ~= 0", [1, 0, 1, 0]),
        ("x & 1", [1, 0, 1, 1]),
        ("!x", [0, 1, 0, 0]),
        ("x * 0 + x^0", [1, 1, 1, NAN]),
        ("1 / x", [-2 / 3, NAN, 0.25, NAN]),
        ("ln(x)", [NAN, NAN, np.log(4), NAN]),
        ("sqrt(abs(x)) + exp(1000 * (x > 0))", [1 + 1.5**0.5, 1, NAN, NAN]),
        ("max(x, 1, .) + min(x, 2)", [-0.5, 1, 6, 3]),
        ("cond(x, 1, 2)", [1, 2, 1, 1]),
        ("cond(x, 1, 2, 3)", [1, 2, 1, 3]),
        ("missing(x, s)", [0, 0, 1, 1]),
        ("inlist(x, 4, 0)", [0, 1, 1, 0]),
        ("inrange(x, 0, .)", [0, 1, 1, 0]),
        ("round(x) + mod(x, 3) + int(x)", [-0.5, 0, 9, NAN]),
        ("coded == .", [0, 1, 0, 0]),
        ("coded == .a", [0, 0, 1, 0]),
        ("coded >= .", [0, 1, 1, 0]),
        ("L.x", [NAN, -1.5, NAN, NAN]),
        ("F2.x + D.x", [NAN, 5.5, NAN, NAN]),
        ("x if x > 0", [NAN, NAN, 4, NAN]),
        ("_N - _n", [3, 2, 1, 0]),
        ("id == 100000000000000002", [0, 0, 0, 1]),
        ('s == "b" | s == ""', [1, 0, 1, 0]),
        ('s < "b"', [0, 1, 1, 0]),
        ('inlist(lower(s), "ab", "c")', [0, 1, 0, 1]),
        ('strpos(s, "b") + strlen(s)', [2, 4, 0, 1]),
        ('t > tq(2001q4) & t != "2002q3"', [0, 1, 0, 1]),
        ("year(day) + month(day) + day(day)", [2031, 2002, NAN, 2037]),
        ("day - mdy(2, 28, 2000) == 1 | day == td(31dec1959)", [1, 1, 0, 0]),
        ("inrange(x, ., .)", [1, 1, 1, 0]),
        ("round(coded) == .a", [0, 0, 1, 0]),
        ("0 == 1 < 0", 1),
        ("3 > 2 != 1", 1),
        ("dofc(tc(2jan1960 13:30)) + yofd(day)", [2001, 1960, NAN, 2022]),
        ("mofd(day) == tm(2000m2) | wofd(day) == yw(1959, 52)", [1, 1, 0, 0]),
        ("year(t - 1) + quarter(1 + t - 1)", [2005, 2002, 2005, 2002]),
        ("year(max(t, day))", [2001, 2002, 2002, 2021]),
        ("year(36800 + 0 * x)", [2000, 2000, 2000, NAN]),
        ("dow(day)", [2, 4, NAN, 5]),
        ("year(t)", [2001, 2002, 2002, 2002]),
        ('string(x, "%04.1f") == "04.0"', [0, 0, 1, 0]),
        ("mdy(2, 30, 2000)", NAN),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(evaluate(text), np.broadcast_to(expected, 4))


def test_text_values():
    assert evaluate('cond(x > 0, "p", substr(s, -1, 1)) + string(x)') == ["b-1.5", "b0", "p4", "p."]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s + 1", "Type mismatch"),
        ("s == 1", "Type mismatch"),
        ("lg(x)", "Did you mean log?"),
        ("ln(x, 2)", "takes 1 argument"),
        ("year(1e12 + x)", "no count of days"),
        ("day >= 2002", "compared with a year"),
        ("year(year(day))", "given years"),
        ("x = 1", "=="),
        ("x[_n-1]", "L.x"),
        ("__import__('os')", "Expected a number"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(CommandError, match=message):
        evaluate(text)
