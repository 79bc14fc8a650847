"""Prints the tables of docs/performance.md. Name sections to run only those."""

import sys
import warnings
from pathlib import Path

from commands import cluster, memory, on_wages, startup
from fits import check_agreement, ours, peer
from panels import UNITS, balanced, gravity, unbalanced, with_factor
from timing import heading, medians, row

ROUNDS = 9
USER_PROBIT = f"{Path(__file__).parent.parent / 'specs/models/probit.py'}:Probit"


def peers():
    import fereg
    import pyfixest

    heading("Plain ML against the peers")
    data = balanced()
    for model, package, most in [
        ("logit", fereg, 1 / 3),
        ("poisson", fereg, 1 / 3),
        ("regress", fereg, 1),
        ("probit", pyfixest, 1 / 35),
    ]:
        rivals = {"ours": ours(data, model), "peer": peer(package, data, model)}
        check_agreement(*rivals.values())
        seconds = medians(rivals, ROUNDS)
        row(model, seconds["ours"], package.__name__, seconds["peer"], most)


def corrections():
    import fereg

    heading("The corrected estimate against a peer's uncorrected one")
    data = balanced()
    for model in ("logit", "poisson"):
        rivals = {
            f"{model}, `{method}`, `{sample}`": ours(data, model, method, sample=sample)
            for method in ("parm", "like")
            for sample in ("common", "own")
        }
        seconds = medians(rivals | {"peer": peer(fereg, data, model)}, ROUNDS)
        for case in rivals:
            row(case, seconds[case], "fereg's ML", seconds["peer"], 1)


def adjusted():
    heading("The adjusted score, with its default chains")
    data = balanced()
    for model in ("logit", "probit", "poisson", "linear"):
        seconds = medians({method: ours(data, model, method) for method in ("adjusted", "none")}, 3)
        row(model, seconds["adjusted"], "ML", seconds["none"], 60)
    seconds = medians({method: on_wages(method) for method in ("adjusted", "parm")}, ROUNDS)
    row("the whole command on the sample CSV", seconds["adjusted"], "`parm`", seconds["parm"], 10)


def multiway():
    import fereg

    heading("Further sets of effects, by ML")
    data, three = balanced(), ["exporter#t", "importer#t"]
    for case, panel, model, absorb, most in [
        ("two-way logit", data, "logit", ["t"], 1),
        ("two-way poisson", data, "poisson", ["t"], 1),
        ("three-way poisson, 224 countries, 20 years", gravity(), "poisson", three, None),
    ]:
        effects = " + ".join(["id", *absorb]).replace("#", "^")
        rivals = {
            "ours": ours(panel, model, absorb=absorb),
            "peer": peer(fereg, panel, model, effects),
        }
        check_agreement(*rivals.values())
        seconds = medians(rivals, ROUNDS)
        row(case, seconds["ours"], "fereg", seconds["peer"], most)


def models():
    heading("Other models")
    data = balanced()
    rivals = {
        model: ours(data, model) for model in ("poisson", "negbin", "gamma", "weibull", "probit")
    }
    rivals |= {"logit": ours(data, "logit"), "cml": ours(data, "logit", "cml")}
    rivals["user"] = ours(data, USER_PROBIT, outcome="probit")
    check_agreement(rivals["user"], rivals["probit"])
    seconds = medians(rivals, ROUNDS)
    for model in ("negbin", "gamma", "weibull"):
        row(model, seconds[model], "poisson", seconds["poisson"], 4)
    row("a user's probit, density alone", seconds["user"], "probit", seconds["probit"], 4)
    row("conditional logit", seconds["cml"], "logit", seconds["logit"], 10)


def unit_effects():
    heading("One slope for each unit, and one factor")
    data = balanced()
    for model in ("logit", "probit", "poisson", "linear", "regress"):
        rivals = {"slope": ours(data, model, slopes="t"), "plain": ours(data, model)}
        seconds = medians(rivals, ROUNDS)
        row(f"{model}, `--slopes t`", seconds["slope"], "plain", seconds["plain"], 3)
    data = with_factor()
    rivals = {"ML": ours(data, "probit", factors=1), "plain": ours(data, "probit")}
    rivals["`jackknife-t`"] = ours(data, "probit", "parm", factors=1, vce="jackknife-t")
    seconds = medians(rivals, 3)
    for name in ("ML", "`jackknife-t`"):
        case = f"probit, 1,000 units of 80 periods, a factor, {name}"
        row(case, seconds[name], "plain", seconds["plain"])


def shapes():
    heading("Other shapes of 1,000,000 rows")
    standard = balanced()
    text_ids = standard.assign(id=standard["id"].map("firm {}".format))
    panels = {
        "T from 4 to 40": (unbalanced(4, 40), 2.5),
        "shuffled": (standard.sample(frac=1, random_state=0), 2.5),
        "text ids": (text_ids, 2.5),
        "100 units of 10,000 periods": (balanced(100, 10_000), 2.5),
        "T from 20 to 400": (unbalanced(20, 400), None),
    }
    for method in ("none", "like", "parm"):
        rivals = {name: ours(data, "logit", method) for name, (data, _) in panels.items()}
        seconds = medians(rivals | {"standard": ours(standard, "logit", method)}, ROUNDS)
        for name, (_, most) in panels.items():
            row(f"logit, `{method}`, {name}", seconds[name], "standard", seconds["standard"], most)


def sizes():
    heading("Larger problems, by ML logit")
    logit = {"models": ["logit"]}
    rivals = {
        "standard": ours(balanced(**logit), "logit"),
        "ten times the rows": ours(balanced(10 * UNITS, **logit), "logit"),
        "50 regressors": ours(balanced(regressors=50, **logit), "logit"),
        "`i.t` with 100 levels": ours(balanced(UNITS // 10, 100, **logit), "logit", extra="i.t"),
    }
    seconds = medians(rivals, 5)
    for case, most in zip(list(rivals)[1:], (12, None, None), strict=True):
        row(case, seconds[case], "standard", seconds["standard"], most)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = (peers, corrections, adjusted, multiway, models, unit_effects, shapes, sizes)
    for section in (*sections, memory, cluster, startup):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
