"""One whole fit, checks and covariance included, by xtspj or by a peer."""

import numpy as np
from panels import OUTCOMES, regressor_names

import xtspj_cli

THREADS = 2


def ours(data, model, method="none", extra="", outcome=None, **options):
    line = f"{outcome or OUTCOMES.get(model, model)} {' '.join(regressor_names(data))} {extra}"
    options |= {"xtset": ("id", "t"), "model": model, "method": method, "threads": THREADS}
    return lambda: [
        row["estimate"] for row in xtspj_cli.fit(data, line, **options).to_dict()["coefficients"]
    ]


def peer(package, data, model, effects="id"):
    formula = f"{OUTCOMES.get(model, model)} ~ {' + '.join(regressor_names(data))} | {effects}"
    options = {"vcov": "iid"} | ({"nthreads": THREADS} if package.__name__ == "fereg" else {})
    if model in ("probit", "logit"):
        options["family"] = model
    function = getattr(package, {"regress": "feols", "poisson": "fepois"}.get(model, "feglm"))
    return lambda: function(formula, data, **options).coef().to_numpy()


def check_agreement(first, second):
    """A time means nothing unless the two found the same estimate."""
    np.testing.assert_allclose(first(), second(), rtol=1e-4)
