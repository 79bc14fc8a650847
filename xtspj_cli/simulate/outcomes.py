"""How each model's outcome arises from its index m and its shape s."""

from collections.abc import Callable
from dataclasses import dataclass
from math import gamma, log

import numpy as np
from scipy.special import expit, ndtr

from xtspj_cli.arrays import Array


@dataclass(frozen=True)
class Outcome:
    draw: Callable[[np.random.Generator, Array, float], Array]
    mean: Callable[[Array, float], Array]
    memory: Callable[[float], float] = lambda _: 0.9  # of a lag; a guess where there is no bound
    further: Callable[[float], dict[str, float]] = lambda _: {}  # as the fit reports them


def _binary(chance: Callable[..., Array]) -> Outcome:
    return Outcome(
        lambda rng, m, _: 1.0 * (rng.random(m.shape) < chance(m)),
        lambda m, _: chance(m),
        lambda lag: float(2 * chance(lag / 2) - 1),
    )


_LINEAR = Outcome(
    lambda rng, m, s: rng.normal(m, s),
    lambda m, _: m,
    lambda lag: lag,
    lambda s: {"ln_sigma^2": 2 * log(s)},
)
OUTCOMES = {
    "probit": _binary(ndtr),
    "logit": _binary(expit),
    "linear": _LINEAR,
    "regress": _LINEAR,
    "poisson": Outcome(lambda rng, m, _: rng.poisson(np.exp(m)), lambda m, _: np.exp(m)),
    "negbin": Outcome(
        lambda rng, m, s: rng.poisson(rng.gamma(1 / s, s * np.exp(m))),
        lambda m, _: np.exp(m),
        further=lambda s: {"lnalpha": log(s)},
    ),
    "exponential": Outcome(lambda rng, m, _: rng.exponential(np.exp(m)), lambda m, _: np.exp(m)),
    "gamma": Outcome(
        lambda rng, m, s: rng.gamma(s, np.exp(m)),
        lambda m, s: s * np.exp(m),
        further=lambda s: {"k": s},
    ),
    "weibull": Outcome(
        lambda rng, m, s: rng.exponential(np.exp(-m)) ** (1 / s),
        lambda m, s: gamma(1 + 1 / s) * np.exp(-m / s),
        further=lambda s: {"ln_k": log(s)},
    ),
}
