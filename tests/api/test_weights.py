"""Weights against repeated rows, repeated units and explicit dummies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from brute_force import informative
from panels import (
    MODELS,
    ROOT,
    assert_same_fit,
    column,
    errors,
    fit,
    long_form,
    outcome,
    panel,
    triangular,
)

from xtspj_cli import CommandError, DataError

GROUPED = {"xtset": None, "group": "id"}


def weighted(data, seed=0):
    rng = np.random.default_rng(seed)
    per_unit = rng.integers(1, 4, data["id"].max() + 1)
    return data.assign(
        f=rng.integers(1, 4, len(data)), w=rng.uniform(0.2, 3, len(data)), u=per_unit[data["id"]]
    )


def repeated(data):
    return data.loc[data.index.repeat(data["f"])]


def assert_same_averages(first, second, rtol=1e-6):
    assert_same_fit(first, second, rtol)
    for part in {"effects", "heterogeneity"} & set(first):
        for key in ("estimate", "std_error"):
            np.testing.assert_allclose(column(first, key, part), column(second, key, part), rtol)
        assert first[f"{part}_over"] == second[f"{part}_over"]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "options",
    [
        {"heterogeneity": True},
        {"vce": "robust", "absorb": "k"},
        {"cluster": ["id", "t"]},
    ],
    ids=lambda options: " ".join(options),
)
def test_frequencies_are_repeated_rows(model, options):
    data = weighted(panel(model, (1, 3, 8), units=25))
    data["k"] = np.where(data.index % 97 == 96, 10 + data.index, data["t"] % 3)  # some are alone
    ours = fit(data, "y x1 x2 [fw=f]", model, ape=True, **options)
    theirs = fit(repeated(data), model=model, ape=True, **options, **GROUPED)
    assert_same_averages(ours, theirs, 2e-6)
    assert ours["ll"] == pytest.approx(theirs["ll"])


@pytest.mark.parametrize("method", ["delete", "bootstrap", "bootscore0", "analytic"])
def test_frequencies_in_the_methods_that_ignore_time(method):
    data = weighted(panel("linear" if method == "delete" else "probit", (8,), units=60))
    options = {"model": "linear" if method == "delete" else "probit", "method": method}
    theirs = fit(repeated(data), ape=True, **options, **GROUPED)
    assert_same_averages(fit(data, "y x1 x2 [fw=f]", ape=True, **options), theirs)


def test_each_copy_is_drawn_anew():
    data = weighted(panel("logit", (4,), units=150))
    ours = fit(data, "y x1 x2 [fw=f]", "logit", "adjusted", reps=60)
    exact = fit(repeated(data), "y x1 x2", "logit", "cml", **GROUPED)
    assert abs(column(ours) - column(exact)).max() < 0.2 * errors(exact).min()


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("y (x = w)", {"model": "iv", "slopes": "t", "heterogeneity": True}),
        ("y x", {"model": "regress", "first_stage": "x w, model(probit)"}),
    ],
    ids=["iv", "two steps"],
)
def test_frequencies_in_other_estimators(line, options):
    data = triangular("probit", 80, 9)
    data["f"] = weighted(data)["f"]
    theirs = fit(repeated(data), line, **options, **GROUPED)
    assert_same_averages(fit(data, f"{line} [fw=f]", **options), theirs)


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("y L.y x1", {"method": "parm", "sample": "own"}),
        ("y x1 x2", {"method": "parm", "sample": "own", "unbalanced": "pooled", "order": 2}),
        ("y x1 x2", {"method": "like", "subpanel_length": 7, "sample": "own"}),
        ("y x1 x2", {"method": "cml"}),
        ("y L.y x1", {"method": "cml"}),
        ("y L.y x1", {"method": "analytic", "bandwidth": 1}),
    ],
    ids=str,
)
def test_a_units_weight_repeats_the_unit(line, options):
    data = weighted(panel("logit", (10, 13), units=60))
    copies = pd.concat(
        data[data["u"] > n].assign(copy=lambda d, n=n: d["id"] + 1000 * n) for n in range(3)
    )
    options = {"model": "logit", "ape": True, "cluster": "id", **options}
    ours, theirs = (
        fit(data, f"{line} [pw=u]", **options),
        fit(copies, line, xtset=("copy", "t"), **options),
    )
    for part in ("coefficients", "effects"):
        for key in ("estimate", "std_error"):
            np.testing.assert_allclose(column(ours, key, part), column(theirs, key, part), 1e-5)


@pytest.mark.parametrize(
    ("model", "family"), [("logit", sm.families.Binomial), ("poisson", sm.families.Poisson)]
)
def test_against_weighted_dummies(model, family):
    data = weighted(panel(model, (3, 7)))
    used = informative(model, data)
    x = np.hstack([used[["x1", "x2"]], pd.get_dummies(used["id"], dtype=float)])
    weights = (used["w"] / used["w"].mean()).to_numpy()
    peer = sm.GLM(used["y"].to_numpy(), x, family(), var_weights=weights).fit(tol=1e-13)
    analytic, probability = (fit(data, f"y x1 x2 [{k}w=w]", model) for k in "ap")
    np.testing.assert_allclose(column(analytic), peer.params[:2], rtol=1e-7)
    np.testing.assert_allclose(errors(analytic), peer.bse[:2], rtol=1e-6)
    influence = (peer.resid_response * weights)[:, None] * x @ peer.cov_params()[:, :2]
    sandwich = influence.T @ influence * len(x) / (len(x) - 1)
    np.testing.assert_allclose(probability["V"], sandwich, rtol=1e-6)
    assert (probability["vce"], probability["wtype"]) == ("robust", "pweight")
    assert probability["ll"] == pytest.approx(analytic["ll"] * used["w"].mean())


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("model", ["regress", "linear"])
def test_weighted_least_squares_at_any_scale(model, scale):
    data = weighted(panel("linear", (3, 7)))
    data = data.assign(y=data["y"] * scale, w=data["w"] ** 6 / scale)
    effects = pd.get_dummies(data[["id", "t"]].astype(str), dtype=float).iloc[:, :-1]
    peer = sm.WLS(data["y"], data[["x1", "x2"]].join(effects), data["w"]).fit()
    small = model == "regress"
    result = fit(data, "y x1 x2 [aw=w]", model, absorb="t", small=small)
    np.testing.assert_allclose(column(result)[:2], peer.params.iloc[:2], rtol=1e-6)
    spent = 1 if small else peer.df_resid / len(data)
    np.testing.assert_allclose(errors(result)[:2], peer.bse.iloc[:2] * spent**0.5, rtol=1e-6)


@pytest.mark.parametrize("method", ["analytic", "adjusted"])
def test_unequal_weights_change_the_bias_that_is_removed(method):
    """They leave a unit fewer rows in effect: here ML is 0.22 too large, and 0.11 without them."""
    rng, shape = np.random.default_rng(1), (4_000, 14)
    x, w = rng.normal(size=shape), np.exp(0.8 * rng.normal(size=shape))
    data = long_form(x=x, w=w, y=outcome("probit", x + rng.normal(0, 0.5, (shape[0], 1)), rng))
    options = {"reps": 4, "order": 2} if method == "adjusted" else {}
    assert column(fit(data, "y x [pw=w]", "probit"))[0] > 1.15
    assert column(fit(data, "y x [pw=w]", "probit", method, **options))[0] == pytest.approx(
        1, abs=0.04
    )


def test_a_model_of_ones_own():
    data, model = weighted(panel("poisson")), f"{ROOT}/specs/models/tobit.py:Tobit"
    theirs = fit(repeated(data), model=model, **GROUPED)
    assert_same_fit(fit(data, "y x1 x2 [fw=f]", model), theirs, 1e-5)


def test_ways_to_write_them():
    data = weighted(panel("poisson")).assign(p=lambda d: 1 / d["w"])
    expected = fit(data, "y x1 if x2 < 0.9", "poisson", weights="w")
    for line in (
        "y x1 if x2 < 0.9 [pweight = 1/p]",
        "y x1 [w=w] if x2 < 0.9",
        "y x1 if 0.9 > x2 [pw=w]",
    ):
        assert_same_fit(result := fit(data, line, "poisson"), expected)
        assert_same_fit(fit(data, result["cmdline"], "poisson"), expected)


def test_zero_and_missing_weights_drop_their_rows():
    data = weighted(panel("linear"))
    data.loc[[7, 20], "w"] = 0, np.nan
    result = fit(data, "y x1 [aw=w]")
    assert_same_fit(result, fit(data.drop(index=[7, 20]), "y x1 [aw=w]"))
    assert "1 row dropped for a weight of zero." in result["notes"]


@pytest.mark.parametrize(
    ("line", "options", "error", "message"),
    [
        ("y x1 [aw=x2]", {}, DataError, r"x2 is -[\d.]+ on row \d+. A weight cannot be negative"),
        ("y x1 [fw=w]", {}, DataError, "A frequency counts rows"),
        ("y x1 [iw=w]", {}, CommandError, "no statistical meaning"),
        ("y x1 [pw=w]", {"vce": "oim"}, CommandError, "such weights are no counts"),
        ("y x1 [fw=f]", {"method": "cml"}, CommandError, "needs one weight for each"),
        ("y x1 [aw=w]", {"method": "adjusted"}, CommandError, "one variance"),
        ("y L.y [fw=f]", {"method": "adjusted"}, CommandError, "copies to be independent"),
    ],
)
def test_refusals(line, options, error, message):
    with pytest.raises(error, match=message):
        fit(weighted(panel("logit")), line, "logit", **options)
