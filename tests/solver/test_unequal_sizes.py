"""Further effects where the rows' weights span many orders of magnitude."""

import numpy as np
import pytest
from panels import column, fit, long_form, trade

import xtspj_cli


@pytest.mark.parametrize("seed", [3, 9, 15])
def test_poisson_solves_every_equation_beside_a_flow_in_the_wrong_units(seed):
    rng, data = np.random.default_rng(seed), trade("poisson", 10, 5)
    size, data["x2"] = rng.normal(0, 4, 10), 1.0 * (data["t"] > data["id"] % 13)
    index = size[data["ex"]] + size[data["im"]] + rng.normal(0, 2, 100)[data["id"]]
    data["y"] = np.exp(8 + index + 0.3 * data["x1"] + rng.normal(size=len(data)))
    data["y"] *= rng.random(len(data)) < 0.8 / (1 + np.exp(-index / 4))
    data.loc[data["y"].nlargest(8).index[-1], "y"] *= 1e6
    options = {"model": "poisson", "method": "none", "absorb": ["ex#t", "im#t"]}
    residuals = data["y"] - xtspj_cli.fit(data, "y x1 x2", xtset=("id", "t"), **options).predict()
    for names in (["id"], ["ex", "t"], ["im", "t"]):
        sums = data.assign(residuals=residuals).groupby(names).sum()
        assert (sums["residuals"].abs() <= 1e-6 * sums["y"]).all()
    assert abs((residuals * data["x1"]).sum()) < 1e-7 * residuals.abs().sum()


def test_a_long_chain_of_firms_with_very_unequal_weights():
    rng, firms = np.random.default_rng(0), 600
    firm = np.arange(firms)[:, None] + (np.arange(6) >= 3)
    x, weights = rng.normal(size=firm.shape), np.exp(rng.normal(0, 4, (firms, 1)))
    y = 0.5 * x + np.sin(firm) + rng.normal(size=firm.shape)
    data = long_form(y=y, x=x, firm=firm, w=weights * np.ones(firm.shape))
    # The chain has no loop, so the two sets span every spell of a worker at a firm.
    spells = data.groupby(["id", "firm"])
    x, y = (data[name] - spells[name].transform("mean") for name in "xy")
    expected = (data["w"] * x) @ y / ((data["w"] * x) @ x)
    found = fit(data, "y x", absorb="firm", weights="w")
    np.testing.assert_allclose(column(found), [expected], rtol=1e-7)
