"""Which rows, units and regressors take part."""

import numpy as np
import pytest
from panels import assert_same_fit, column, fit, named, panel

from xtspj_cli import DataError, EstimationError, XtspjWarning


@pytest.fixture
def data():
    return panel("linear", (10,), units=20).assign(t=np.tile(np.arange(1, 11), 20))


def test_a_lag_across_a_gap_is_missing_and_lags_come_before_if(data):
    holed = data.drop(index=[4, 27]).sample(frac=1, random_state=0)
    earlier = holed[["id", "t", "y"]].assign(t=holed["t"] + 1).rename(columns={"y": "lag"})
    by_hand = holed.merge(earlier).query("t >= 4")
    assert_same_fit(fit(holed, "y L.y x1 if t >= 4"), fit(by_hand, "y lag x1"), rtol=1e-12)


def test_a_gap_stops_the_jackknife_but_not_ml(data):
    holed = data.drop(index=24)
    assert fit(holed)["N"] == 199
    with pytest.raises(
        DataError, match=r"id 3 has a gap between t 4 and 6.*--gaps split.*--gaps close"
    ):
        fit(holed, method="parm")
    with pytest.raises(DataError, match="gap between t 4 and 6"):
        fit(data, "y x1 if t != 5", method="like")


def test_gaps_are_closed_or_split(data):
    holed = data.drop(index=[24, 55])
    renumbered = holed.assign(t=holed.groupby("id").cumcount())
    assert_same_fit(fit(holed, method="like", gaps="close"), fit(renumbered, method="like"))
    runs = holed.assign(id=(holed["t"].diff() != 1).cumsum())
    split = fit(holed, method="like", gaps="split", alpha="a")
    assert_same_fit(split, fit(runs, method="like"))
    assert [row["first_period"] for row in split["alpha"] if row["unit"] == 3] == ["1", "6"]


def test_a_missing_value_is_closed_up_with_a_note_or_split(data):
    blanked, holed = data.assign(x1=data["x1"].mask(data.index == 24)), data.drop(index=24)
    closed = fit(blanked, method="like")
    assert_same_fit(closed, fit(holed, method="like", gaps="close"))
    assert closed["dropped"]["missing_rows"] == 1
    assert any("closed up" in note for note in closed["notes"])
    assert_same_fit(*(fit(d, method="like", gaps="split") for d in (blanked, holed)))


def test_short_units_and_blocks():
    data = panel("linear", (1, 3, 4, 6), units=10)
    assert fit(data)["dropped"]["short_units"] == 10
    result = fit(data, method="parm")
    assert {kind: n for kind, n in result["dropped"].items() if n} == {"short_units": 20}
    assert result["blocks"] == [
        {"T": 4, "units": 10, "weight": 0.4},
        {"T": 6, "units": 10, "weight": 0.6},
    ]
    assert_same_fit(fit(data, method="parm", min_periods=5), fit(data.tail(60), method="parm"))


def test_a_duration_that_is_not_positive_drops_its_unit():
    data = panel("gamma")
    zeroed = fit(data.assign(y=data["y"].mask(data.index == 0, 0)), model="gamma")
    assert_same_fit(zeroed, fit(data[data["id"] > 1], model="gamma"))
    assert zeroed["dropped"]["uninformative_units"] == 1


def test_the_common_sample_warns_when_it_drops_a_tenth():
    data = panel("probit", (6,), units=200)
    ml = fit(data, model="probit")["N_g"]
    with pytest.warns(XtspjWarning, match=rf"of the {ml} units that ML would use.*--sample own"):
        fit(data, model="probit", method="parm")
    own = fit(data, model="probit", method="parm", sample="own")
    assert own["N_g"] == ml
    assert not any("--sample own" in note for note in own["notes"])


def test_the_last_of_a_collinear_set_is_omitted(data):
    data = data.assign(
        size=1e6 + data["id"] / 10, total=(data["x1"] + data["x2"]).astype("float32")
    )
    result = fit(data, "y size x1 total x2", "linear", "like")
    assert list(named(result, "status").values()) == [
        "omitted",
        "estimated",
        "estimated",
        "omitted",
        "estimated",
    ]
    assert_same_fit(result, fit(data, "y x1 total", "linear", "like"))
    assert (result["coefficients"][0]["estimate"], result["coefficients"][0]["std_error"]) == (
        0,
        None,
    )
    assert not np.any(result["V"][3])


def test_collinearity_hidden_behind_a_calendar_year_and_its_square(data):
    terms = ["year = t + 1990", "square = year^2", "centred = (year - 1995)^2"]
    raw = fit(data, "y year square centred", "linear", generate=terms)
    assert named(raw, "status")["centred"] == "omitted"
    tame = fit(data, "y year centred", "linear", generate=terms)
    for key in ("estimate", "std_error"):
        assert named(raw, key)["square"] == pytest.approx(named(tame, key)["centred"], rel=1e-8)


def test_time_dummies_vanish_in_half_panels(data):
    assert len(column(fit(data, "y x1 i.t"))) == 10
    with pytest.warns(XtspjWarning, match="--absorb"):
        result = fit(data, "y x1 i.t", method="parm")
    assert_same_fit(result, fit(data, "y x1", method="parm"))


def test_a_block_without_an_estimate_is_named_and_never_replaced():
    data = panel("linear", (4, 8), units=10).query("id >= 10")
    with pytest.raises(
        EstimationError, match=r"1 unit with T = 4.*x2.*pooled.*like.*--min-periods"
    ):
        fit(data, method="parm")
    assert fit(data, method="parm", unbalanced="pooled")["N_g"] == 11


def test_models_without_regressors():
    data = panel("logit")
    result = fit(data, "y", "logit")
    share = data.groupby("id")["y"].mean().loc[lambda p: (p > 0) & (p < 1)]
    assert (result["empty"], result["coefficients"], result["V"]) == (True, [], [])
    assert result["ll"] == pytest.approx(
        8 * (share * np.log(share) + (1 - share) * np.log1p(-share)).sum()
    )
    for model in ("regress", "poisson", "probit"):
        for method in ("like", "parm"):
            assert fit(data, "y", model, method)["coefficients"] == []


@pytest.mark.parametrize(
    ("change", "model", "message"),
    [
        (lambda d: d.assign(t=d["t"].mask(d.index == 13, 3)), "regress", "id 2 has t 3 twice"),
        (lambda d: d.assign(y=1 + (d["y"] > 0)), "probit", "outcome y is 2 on row"),
        (lambda d: d, "poisson", "cannot be negative"),
        (lambda d: d.assign(y=0), "logit", "No observations.*does not vary"),
        (lambda d: d.assign(x1=np.nan), "regress", "No observations.*x1 in 200"),
        (
            lambda d: d.assign(x2=d["x2"].mask(d.index == 6, np.inf)),
            "regress",
            "x2 is infinite on row 7",
        ),
        (lambda d: d.head(0), "regress", "No row"),
    ],
)
def test_data_that_cannot_be_used(data, change, model, message):
    with pytest.raises(DataError, match=message):
        fit(change(data), model=model)
