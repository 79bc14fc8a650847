"""Control functions against the two stages run by hand."""

import brute_force
import numpy as np
import pytest
from panels import column, errors, fit, long_form
from scipy import stats

from xtspj_cli import DataError

STAGES = {"linear": "probit", "probit": "linear"}


def triangular(first, units, periods, seed=0):
    rng, shape = np.random.default_rng(seed), (units, periods)
    u, w, effect = rng.normal(size=shape), rng.normal(size=shape), rng.normal(0, 0.7, (units, 1))
    x = effect + 0.6 * w + u
    x = 1.0 * (x > 0) if first == "probit" else x
    y = 0.5 * x - effect + 0.6 * u + 0.8 * rng.normal(size=shape)
    return long_form(y=y if first == "probit" else 1.0 * (y > 0), x=x, w=w)


def by_hand(data, first):
    stage = fit(data, "x w", first, alpha="a")
    alpha = data["id"].map({row["unit"]: row["estimate"] for row in stage["alpha"]})
    index, sign = alpha + column(stage)[0] * data["w"], 2 * data["x"] - 1
    generalised = np.nan_to_num(sign * stats.norm.pdf(index) / stats.norm.cdf(sign * index))
    residual = data["x"] - index if first == "linear" else generalised
    return column(fit(data.assign(r=residual), "y x r", STAGES[first]))


def two_step(data, first, method="none", **options):
    return fit(data, "y x", STAGES[first], method, first_stage=f"x w, model({first})", **options)


@pytest.mark.parametrize("first", STAGES)
def test_both_stages_are_refitted_in_each_subpanel(first):
    data = triangular(first, 150, 9)
    whole, result = by_hand(data, first), two_step(data, first)
    np.testing.assert_allclose(column(result), whole, rtol=1e-6)
    assert [row["name"] for row in result["coefficients"][:2]] == ["x", "_residual"]
    parts = sum(len(half) / len(data) * by_hand(half, first) for half in brute_force.halves(data))
    np.testing.assert_allclose(
        column(two_step(data, first, "parm")), 2 * whole - parts / 2, atol=1e-6
    )


@pytest.mark.parametrize("method", ["none", "parm"])
@pytest.mark.parametrize("first", STAGES)
def test_the_errors_are_the_derivative_in_each_units_weight(first, method):
    """Leaving out one unit at a time measures the same influence, first stage included."""
    data = triangular(first, 100, 12)
    left_out = np.array(
        [column(two_step(data[data["id"] != unit], first, method)) for unit in range(100)]
    )
    jackknife = np.sqrt(99 * left_out.var(axis=0))
    np.testing.assert_allclose(errors(two_step(data, first, method)), jackknife, rtol=0.07)


def test_clusters_of_unequal_size_in_the_bootstrap():
    data = triangular("probit", 200, 8).assign(g=lambda d: np.sqrt(20 * d["id"]).astype(int))
    drawn = two_step(data, "probit", vce="bootstrap", cluster="g", reps=150)
    np.testing.assert_allclose(
        errors(drawn), errors(two_step(data, "probit", cluster="g")), rtol=0.2
    )


def test_a_first_stage_without_an_instrument():
    with pytest.raises(DataError, match="needs an instrument"):
        fit(triangular("linear", 50, 6), "y x w", "probit", first_stage="x w, model(linear)")
