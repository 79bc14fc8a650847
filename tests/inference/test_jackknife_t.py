"""The general weights against their closed forms, in fit and for any estimator."""

import numpy as np
import pandas as pd
import pytest
from panels import ROOT, column, errors, fit, long_form, panel, trade, triangular, with_time_effects
from scipy import stats

import xtspj_cli
from xtspj_cli import CommandError, DataError, EstimationError


def balanced(model, periods=12, units=60):
    data = with_time_effects(model, lengths=(periods,), units=units)
    return data.assign(t=data.groupby("id").cumcount())


def parts(data, name, count, estimate):
    values = np.array_split(np.sort(data[name].unique()), count)
    return np.array([estimate(data[data[name].isin(each)]) for each in values])


def closed_form_error(halves, groups):
    return np.sqrt(((halves[0] - halves[1]) ** 2 / 4 + groups.var(axis=0)) / len(groups))


@pytest.mark.parametrize("groups", [1, 2, 5])
@pytest.mark.parametrize("part", ["coefficients", "effects"])
def test_one_way(part, groups):
    def estimate(rows):
        return column(fit(rows, model="probit", ape=True), part=part)

    data = balanced("probit")
    halves, by_group = parts(data, "t", 2, estimate), parts(data, "id", groups, estimate)
    result = fit(data, model="probit", method="parm", vce="jackknife-t", groups=groups, ape=True)
    assert result["df"] == groups
    np.testing.assert_allclose(
        column(result, part=part), 2 * estimate(data) - halves.mean(axis=0), rtol=1e-6
    )
    np.testing.assert_allclose(errors(result, part), closed_form_error(halves, by_group), rtol=1e-5)
    margin = column(result, "ci_high", part) - column(result, part=part)
    np.testing.assert_allclose(margin, stats.t.ppf(0.975, groups) * errors(result, part))


@pytest.mark.parametrize("model", ["logit", "regress", "weibull"])
@pytest.mark.parametrize("part", ["coefficients", "effects"])
def test_two_way(model, part):
    def estimate(rows):
        return column(fit(rows, model=model, absorb="t", ape=True), part=part)

    def mean(name, count):
        return parts(data, name, count, estimate).mean(axis=0)

    def corrected(**options):
        return fit(data, model=model, method="parm", absorb="t", ape=True, **options)

    data = balanced(model, units=120)
    whole = estimate(data)
    np.testing.assert_allclose(
        column(corrected(), part=part), 3 * whole - mean("t", 2) - mean("id", 2), atol=1e-6
    )
    second = 5 * whole - 3 * mean("t", 2) + mean("t", 3) - 3 * mean("id", 2) + mean("id", 3)
    halves = parts(data, "t", 2, lambda rows: parts(rows, "id", 2, estimate).mean(axis=0))
    cross = whole - mean("t", 2) - mean("id", 2) + halves.mean(axis=0)
    np.testing.assert_allclose(column(corrected(order=2), part=part), second + cross, atol=1e-6)
    with_t = corrected(vce="jackknife-t")
    np.testing.assert_allclose(
        column(with_t, part=part), 2 * whole - mean("t", 2) - (mean("id", 5) - whole) / 4, atol=1e-6
    )
    expected = closed_form_error(parts(data, "t", 2, estimate), parts(data, "id", 5, estimate))
    np.testing.assert_allclose(errors(with_t, part), expected, rtol=1e-4)


def test_three_way():
    def estimate(rows):
        return column(fit(rows, model="poisson", absorb=["ex#t", "im#t"]))

    data = trade("poisson", 10, 8)
    expected = 4 * estimate(data) - sum(
        parts(data, name, 2, estimate).mean(axis=0) for name in ("ex", "im", "t")
    )
    options = {"model": "poisson", "method": "parm", "absorb": ["ex#t", "im#t"]}
    np.testing.assert_allclose(
        column(fit(data, split=["ex", "im", "t"], **options)), expected, atol=1e-6
    )
    assert fit(data, split="ex im t", vce="jackknife-t", groups=2, **options)["df"] == 3
    notes = fit(data, split=["ex", "t"], **options)["notes"]
    assert "Splitting by ex and t leaves in the bias from the ex#t effects." in notes


def test_one_group_cannot_remove_the_bias_of_time_effects():
    with pytest.raises(CommandError, match="bias from the t effects"):
        fit(balanced("linear"), method="parm", absorb="t", vce="jackknife-t", groups=1)


@pytest.mark.parametrize("order", [1, 2])
def test_an_unbalanced_panel_with_odd_lengths(order):
    data = panel("linear", (7, 10, 13), units=21)
    result = fit(data, method="parm", vce="jackknife-t", order=order)
    pooled = fit(data, method="parm", unbalanced="pooled", order=order)
    # At order 2 the designs differ: one squares the mean bias, the other averages the squares.
    np.testing.assert_allclose(column(result), column(pooled), atol=1e-10 if order == 1 else 0.01)
    assert result["df"] >= 5


def test_a_users_model_and_a_two_step_estimator():
    data, options = balanced("probit"), {"method": "parm", "vce": "jackknife-t"}
    own = fit(data, model=f"{ROOT}/specs/models/probit.py:Probit", absorb="t", **options)
    np.testing.assert_allclose(
        own["V"], fit(data, model="probit", absorb="t", **options)["V"], rtol=1e-5
    )
    data, stage = triangular("probit", 200, 12), {"first_stage": "x w, model(probit)"}
    general = xtspj_cli.jackknife(data, ("id", "t"), lambda rows: column(fit(rows, "y x", **stage)))
    result = fit(data, "y x", **stage, **options)
    np.testing.assert_allclose(
        [column(result), errors(result)], general[["estimate", "std_error"]].T, rtol=1e-6
    )


def test_the_table_shows_t_and_its_degrees_of_freedom():
    text = str(
        xtspj_cli.fit(
            balanced("linear"), "y x1, mo(regress) me(parm) xtset(id t) vce(jackknife-t) absorb(t)"
        )
    )
    assert "Degrees of freedom =   5\nAbsorbed effects: t\n" in text
    assert "std. err.      t    P>|t|" in text


def two_way_slopes(rows):
    within = rows[["y", "x1", "x2"]]
    for name in ("id", "t"):
        within = within - within.groupby(rows[name]).transform("mean")
    return pd.Series(np.linalg.lstsq(within[["x1", "x2"]], within["y"])[0], ["x1", "x2"])


def test_any_estimator_gets_what_fit_gives():
    data = balanced("linear").sample(frac=1, random_state=0)
    found = xtspj_cli.jackknife(data, ["id", "t"], two_way_slopes, effects=["id", "t"], level=90)
    expected = xtspj_cli.fit(
        data, "y x1 x2, mo(regress) me(parm) xtset(id t) absorb(t) vce(jackknife-t) l(90)"
    ).to_frame()
    keys = ["estimate", "std_error", "statistic", "p_value", "ci_low", "ci_high"]
    np.testing.assert_allclose(found[keys], expected[keys], rtol=1e-7)
    assert (list(found.index), list(found["df"])) == (["x1", "x2"], [5, 5])
    np.testing.assert_allclose(found["uncorrected"], two_way_slopes(data))


def test_any_estimator_removes_the_neyman_scott_bias():
    data = balanced("linear", 6, 40)[["id", "t", "x1"]].set_index(["id", "t"])
    variance = xtspj_cli.jackknife(
        data, ("id", "t"), lambda rows: rows.groupby("id")["x1"].var(ddof=0).mean()
    )
    halves = data.groupby(["id", data.index.get_level_values("t") // 3])["x1"].var(ddof=0).mean()
    assert variance["estimate"].item() == pytest.approx(2 * variance["uncorrected"].item() - halves)


@pytest.mark.parametrize(
    ("dimensions", "estimator", "error", "message"),
    [
        (("id", "tt"), len, CommandError, "no variable tt"),
        (("id",), len, CommandError, "two or more dimensions"),
        (("id", "id"), len, DataError, "share all their dimensions"),
        (
            ("id", "t"),
            lambda rows: 1 / (len(rows) == 720),
            EstimationError,
            "failed on part 1 of 5 by id",
        ),
        (("id", "t"), lambda rows: np.nan, EstimationError, "NaN"),
        (
            ("id", "t"),
            lambda rows: rows.groupby("t")["y"].mean(),
            EstimationError,
            "other estimates",
        ),
    ],
)
def test_mistakes_with_any_estimator(dimensions, estimator, error, message):
    with pytest.raises(error, match=message):
        xtspj_cli.jackknife(balanced("linear"), dimensions, estimator)


def test_order_two_removes_the_cross_term():
    """The mean of a two-way variance estimate, over the truth."""

    def mean_ratio(rows):
        return (1 - 1 / rows["id"].nunique()) * (1 - 1 / rows["t"].nunique())

    data = long_form(y=np.zeros((30, 12)))
    first, second = (
        xtspj_cli.jackknife(data, ("id", "t"), mean_ratio, effects=("id", "t"), order=order)
        for order in (1, 2)
    )
    assert abs(first["estimate"][0] - 1) > 1e-3
    assert second["estimate"][0] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(("method", "order"), [("delete", 1), ("delete", 2), ("bootstrap", 2)])
def test_any_estimator_by_resampling(method, order):
    def variance(rows):
        return ((rows["y"] - rows.groupby("id")["y"].transform("mean")) ** 2).mean()

    data = long_form(y=np.random.default_rng(0).normal(size=(30_000, 5))).sample(
        frac=1, random_state=0
    )
    found = xtspj_cli.jackknife(data, ("id", "t"), variance, method=method, order=order, reps=4)
    # The bootstrap of order K leaves a share 1 / T^(K + 1) of the unbiased estimate.
    left, error = (0, 1e-10) if method == "delete" else (5**-3, 0.015)
    assert found["estimate"][0] == pytest.approx(variance(data) * 5 / 4 * (1 - left), abs=error)
    assert 0.001 < found["std_error"][0] < 0.01
    assert found["df"][0] == 4


def test_delete_keeps_the_estimand_where_length_goes_with_the_effect():
    rng = np.random.default_rng(0)
    data = long_form(y=rng.normal(size=(40, 6)) + np.arange(40)[:, None] / 10)
    data = data[data["t"] < 3 + data["id"] // 10]
    found = xtspj_cli.jackknife(
        data, ("id", "t"), lambda d: (d.groupby("id")["y"].mean() ** 2).mean(), method="delete"
    )
    units = data.groupby("id")["y"]
    unbiased = (units.mean() ** 2 - units.var() / units.size()).mean()
    assert found["estimate"][0] == pytest.approx(unbiased)
