"""The Monte Carlo studies of docs/studies.md. Name studies to run only those."""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

import xtspj_cli

BURN_IN = 50


def long_form(**arrays):
    """Arrays of periods by units, without their burn-in."""
    kept = {name: values[BURN_IN:] for name, values in arrays.items()}
    periods, units = next(iter(kept.values())).shape
    index = {"t": np.repeat(np.arange(periods), units), "id": np.tile(np.arange(units), periods)}
    return pd.DataFrame(index | {name: values.ravel() for name, values in kept.items()})


def fitted(data, line, part="coefficients"):
    """Estimate, lower and upper bound of each row."""
    with warnings.catch_warnings(action="ignore"):
        rows = xtspj_cli.fit(data, line, xtset=("id", "t"), threads=1).to_dict()[part]
    return [[row[key] for key in ("estimate", "ci_low", "ci_high")] for row in rows]


def replicated(replication, count):
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(replication, range(count), chunksize=10)))


def summary(outcomes, truth):
    """Bias, its simulation error, and coverage, over the first axis."""
    estimates, low, high = np.moveaxis(outcomes, -1, 0)
    error = estimates.std(axis=0) / np.sqrt(len(estimates))
    return estimates.mean(axis=0) - truth, error, ((low <= truth) & (truth <= high)).mean(axis=0)


def dynamic_probit(units, periods, rng):
    """Dhaene and Jochmans's Table 3, with both coefficients 0.5."""
    effect = rng.normal(size=units)
    x, y, shock = np.zeros((3, BURN_IN + periods + 1, units))
    for t in range(1, len(x)):
        x[t] = -np.sqrt(2 / 3) * effect + 0.5 * x[t - 1] + rng.normal(size=units)
        shock[t] = rng.normal(size=units)
        y[t] = effect + 0.5 * y[t - 1] + 0.5 * x[t] + shock[t] >= 0
    return effect, x, y, shock


def _effects_once(seed):
    _, x, y, _ = dynamic_probit(500, 12, np.random.default_rng([1, seed]))
    methods = ("method(none)", "method(parm) sample(own)")
    return [
        fitted(long_form(y=y, x=x), f"y L.y x, model(probit) ape {m}", "effects") for m in methods
    ]


def effects():
    effect, x, y, _ = dynamic_probit(300_000, 12, np.random.default_rng(0))
    index, lag = effect + 0.5 * x[BURN_IN + 1 :], y[BURN_IN:-1]
    density = np.exp(-((index + 0.5 * lag) ** 2) / 2) / np.sqrt(2 * np.pi)
    truth = np.array([(ndtr(index + 0.5) - ndtr(index)).mean(), 0.5 * density.mean()])
    bias, error, coverage = summary(replicated(_effects_once, 2_000), truth)
    print("| Effect | True | Method | Bias | ± | Coverage |\n|---|--:|---|--:|--:|--:|")
    for k, name in enumerate(("`L.y`", "`x`")):
        for m, method in enumerate(("ML", "`parm`")):
            figures = f"{bias[m, k]:.4f} | {error[m, k]:.4f} | {coverage[m, k]:.1%}"
            print(f"| {name} | {truth[k]:.4f} | {method} | {figures} |")


TABLE_10 = {
    6: [[-0.226, 0.113, -0.094], [-0.009, -0.056, 0.038]],
    8: [[-0.168, 0.108, -0.084], [0.002, -0.066, 0.043]],
    12: [[-0.109, 0.087, -0.064], [0.007, -0.075, 0.047]],
    18: [[-0.072, 0.064, -0.045], [0.005, -0.039, 0.026]],
}


def _two_step_once(periods, seed):
    rng = np.random.default_rng([2, periods, seed])
    _, w, x, shock = dynamic_probit(500, periods, rng)
    y, effect = np.zeros_like(x), rng.normal(size=500)
    for t in range(1, len(y)):
        error = 0.5 * shock[t] + np.sqrt(0.75) * rng.normal(size=500)
        y[t] = effect + 0.5 * y[t - 1] + 0.5 * x[t] + error
    line = "y L.y x, model(regress) first_stage(x L.x w, model(probit))"
    return [fitted(long_form(y=y, x=x, w=w), f"{line} method({m})") for m in ("none", "parm")]


def two_step():
    print("| T | Method | Coefficient | Published bias | Bias | ± | Coverage |")
    print("|--:|---|---|--:|--:|--:|--:|")
    for periods, published in TABLE_10.items():
        bias, error, coverage = summary(replicated(partial(_two_step_once, periods), 1_000), 0.5)
        for m, method in enumerate(("ML", "`parm`")):
            for k, name in enumerate(("`L.y`", "`x`", "`_residual`")):
                figures = f"{bias[m, k]:.3f} | {error[m, k]:.3f} | {coverage[m, k]:.1%}"
                print(f"| {periods} | {method} | {name} | {published[m][k]:.3f} | {figures} |")


def _linear_once(regressor, seed):
    rng = np.random.default_rng([3, seed])
    y, effect = np.zeros((BURN_IN + 21, 250)), rng.normal(size=250)
    for t in range(1, len(y)):
        y[t] = effect + 0.5 * regressor(y[t - 1]) + rng.normal(size=250)
    return _with_and_without(long_form(y=y, x=regressor(y)), "y L.x, model(regress)")


def _two_way_once(seed):
    rng, shape = np.random.default_rng([4, seed]), (BURN_IN + 20, 250)
    effects = rng.normal(0, 0.25, 250) + rng.normal(0, 0.25, (shape[0], 1))
    x = effects + rng.normal(size=shape)
    y = 1.0 * (effects + 0.5 * x + rng.normal(size=shape) > 0)
    return _with_and_without(long_form(y=y, x=x), "y x, model(probit) absorb(t)")


def _with_and_without(data, line):
    return [
        fitted(data, f"{line} {m}")[0] for m in ("method(none)", "method(parm) vce(jackknife-t)")
    ]


def jackknife_t():
    print("| Design | Method | Bias | ± | Coverage |\n|---|---|--:|--:|--:|")
    designs = {
        "linear, lagged outcome": partial(_linear_once, np.positive),
        "linear, sign of the lagged outcome": partial(_linear_once, np.sign),
        "two-way probit": _two_way_once,
    }
    for design, once in designs.items():
        bias, error, coverage = summary(replicated(once, 2_000), 0.5)
        for m, method in enumerate(("ML", "`parm`, `jackknife-t`")):
            print(f"| {design} | {method} | {bias[m]:.4f} | {error[m]:.4f} | {coverage[m]:.1%} |")


if __name__ == "__main__":
    for study in (effects, two_step, jackknife_t):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"\n{study.__name__}\n")
            study()
