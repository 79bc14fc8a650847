"""Stata's varlists, against columns built by hand."""

import numpy as np
import pytest
from panels import assert_same_fit, fit, named, panel

from xtspj_cli import CommandError, DataError


@pytest.fixture(scope="module")
def data():
    rng, frame = np.random.default_rng(0), panel("linear", (12,), units=30)
    frame = frame.assign(a=rng.choice([1, 2, 5], 360, p=[0.2, 0.5, 0.3]), b=rng.integers(0, 2, 360))
    frame["union"] = np.where(frame["b"] == 1, "yes", "no")
    return frame.assign(**{"log wage": frame["x1"], "आय": frame["x2"], "log.x": frame["x1"]})


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("x*", "x1 x2"),
        ("x? x1", "x1 x2"),
        ("x1-a", "x1 x2 a"),
        ("l.x1 f2.x1 d.x2 S3.x2", "L.x1 F2.x1 D.x2 S3.x2"),
        ("L(0/2).x1", "x1 L.x1 L2.x1"),
        ("L(1 3).(x*)", "L.x1 L3.x1 L.x2 L3.x2"),
        ("L(1(2)3).x1 LL.x1 DL.x2 L.F.x2 F.D2.x1", "L.x1 L3.x1 L2.x1 LD.x2 x2 FD2.x1"),
        ("i.a", "(1.a) 2.a 5.a"),
        ("ib2.a", "1.a (2.a) 5.a"),
        ("b(last).a", "1.a 2.a (5.a)"),
        ("ib(freq).a IB(#2).b", "1.a (2.a) 5.a 0.b (1.b)"),
        ("ibn.b", "0.b [1.b]"),
        ("2.a i1.b", "2.a 1.b"),
        ("i.union", "(union.no) union.yes"),
        ('ib("yes").union', "union.no (union.yes)"),
        ("L.i.b", "(0L.b) 1L.b"),
        ("c.x1##c.x1", "x1 c.x1#c.x1"),
        ("c.L.x1#c.x2", "cL.x1#c.x2"),
        ("b#c.x1", "0.b#c.x1 1.b#c.x1"),
        ("b##c.x1", "(0.b) 1.b x1 (0.b#c.x1) 1.b#c.x1"),
        ("b#c.(x1 x2) x1", "(0.b#c.x1) 1.b#c.x1 0.b#c.x2 1.b#c.x2 x1"),
        ("a#b", "(1.a#0.b) 1.a#1.b 2.a#0.b 2.a#1.b 5.a#0.b 5.a#1.b"),
        ("a##b", "(1.a) 2.a 5.a (0.b) 1.b (1.a#0.b) (1.a#1.b) (2.a#0.b) 2.a#1.b (5.a#0.b) 5.a#1.b"),
        ("i.a a#b", "(1.a) 2.a 5.a (1.a#0.b) 1.a#1.b (2.a#0.b) 2.a#1.b (5.a#0.b) 5.a#1.b"),
        ("b#union", "(0.b#union.no) {0.b#union.yes} {1.b#union.no} 1.b#union.yes"),
        ("log.x L.आय", "log.x L.आय"),
    ],
)
def test_names_and_statuses(data, terms, expected):
    marks = {"estimated": "{}", "base": "({})", "omitted": "[{}]", "empty": "{{{}}}"}
    statuses = named(fit(data, f"y {terms}"), "status")
    assert " ".join(marks[status].format(name) for name, status in statuses.items()) == expected


def test_operators_have_their_values(data):
    def shift(name, periods):
        return data.groupby("id")[name].shift(periods)

    by_hand = data.assign(
        v1=shift("x1", -1),
        v2=shift("x1", 1) - shift("x1", 2),
        v3=data["x2"] - 2 * shift("x2", 1) + shift("x2", 2),
        v4=data["x2"] - shift("x2", 3),
        v5=(data["a"] == 5) * shift("x1", 1) * data["x2"],
        v6=shift("b", 1),
    )
    written = "y F.x1 LD.x1 D2.x2 S3.x2 5.a#cL.x1#c.x2 iL.union"
    assert_same_fit(fit(data, written), fit(by_hand, "y v1-v6"), rtol=1e-10)


def test_names_with_spaces(data):
    for terms in ("`log wage` x2", '"log wage" आय'):
        assert_same_fit(fit(data, f"y {terms} if `log wage` < 1"), fit(data, "y x1 x2 if x1 < 1"))


def test_in_counts_sorted_rows(data):
    shuffled = data.sample(frac=1, random_state=0)
    assert_same_fit(fit(shuffled, "y x1 in 13/120"), fit(data.iloc[12:120], "y x1"))
    assert_same_fit(fit(shuffled, "y x1 in -60/l if b"), fit(data.tail(60).query("b == 1"), "y x1"))


@pytest.mark.parametrize(
    ("line", "error", "message"),
    [
        ("y x3*", CommandError, "No variable matches"),
        ("y x2-x1", CommandError, "comes before"),
        ("y ib3.a", CommandError, "no level 3 in the sample, only 1, 2 and 5"),
        ("y ib2.a ib5.a#b", CommandError, "two base levels"),
        ("i.y x1", CommandError, "outcome cannot be a factor"),
        ("y y x1", CommandError, "both the outcome and a regressor"),
        ("y x1 in 1/999", CommandError, "out of range"),
        ("y x1#b", DataError, "c.x1 in an interaction"),
        ("y union", DataError, "write i.union"),
        ("(y = x1) (= x2)", CommandError, "one equation"),
    ],
)
def test_mistakes(data, line, error, message):
    with pytest.raises(error, match=message):
        fit(data, line)


def test_terms_as_stata_lists_them():
    data = panel("linear").assign(g=lambda d: (d["id"] + d["t"]) % 4)
    listed = fit(data, "y x1 o.x2 0.g 1b.g 2.g 3o.g 1b.g#co.x1 2.g#c.x1")
    assert list(named(listed, "status").values()) == [
        *("estimated", "omitted", "estimated", "base", "estimated", "omitted", "base", "estimated")
    ]
    assert_same_fit(listed, fit(data, "y x1 0.g 2.g 2.g#c.x1"))
    assert_same_fit(fit(data, "y o(2 3).g"), fit(data, "y 1.g"))
    effects = [
        named(fit(data, line, ape=True), part="effects")
        for line in ("y 0.g 1b.g 2.g 3.g", "y ib1.g")
    ]
    assert effects[0] == pytest.approx(effects[1])


@pytest.mark.parametrize("line", ["y _all", "_all"])
def test_all_variables(line):
    data = panel("linear")[["y", "x1", "x2", "id", "t"]]
    assert_same_fit(fit(data, line), fit(data, "y x1 x2 t"))
