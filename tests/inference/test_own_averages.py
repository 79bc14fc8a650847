"""A user's averages, against the built-in ones."""

import numpy as np
import pytest
from panels import column, fit, panel
from scipy import stats

from xtspj_cli import CommandError

DATA = panel("probit", (6, 9), units=60)


def by_parts(data, theta, effects):
    return theta["x1"] * stats.norm.pdf(
        effects + theta["x1"] * data["x1"] + theta["x2"] * data["x2"]
    )


def by_index(data, theta, effects):
    return theta["x2"] * stats.norm.pdf(data["_index"])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "parm", "sample": "own", "weights": "1 + x2^2"},
        {"method": "like", "ape_over": "informative"},
        {"method": "bootstrap", "reps": 3},
        {"method": "parm", "vce": "jackknife-t"},
    ],
    ids=str,
)
def test_a_partial_effect_of_ones_own(options):
    result = fit(DATA, model="probit", ape=True, average=[by_parts, by_index], **options)
    for key in ("estimate", "std_error"):
        np.testing.assert_allclose(
            column(result, key, "averages"), column(result, key, "effects"), 1e-5
        )
    assert result["averages_over"] == result["effects_over"]


def test_the_mean_effect_and_the_mean_chance():
    linear = panel("linear")
    result = fit(linear, method="delete", heterogeneity=True, average={"mean": lambda d, t, e: e})
    assert result["averages"][0] == pytest.approx(result["heterogeneity"][0])
    chance = {"p": lambda data, theta, effects: stats.logistic.cdf(data["_index"])}
    assert fit(DATA, model="logit", average=chance)["averages"][0]["estimate"] == pytest.approx(
        DATA["y"].mean()
    )


def test_what_has_no_limit_or_no_value():
    with pytest.raises(CommandError, match="--ape-over informative"):
        fit(DATA, model="probit", average=lambda data, theta, effects: effects)
    with pytest.raises(CommandError, match="not a finite number on row"):
        fit(DATA, average=lambda data, theta, effects: data["L.x1"])
