"""Which options go together. One that does not apply is refused, never ignored."""

from collections.abc import Iterator
from dataclasses import replace

from xtspj_cli.errors import CommandError
from xtspj_cli.options import BOOTSTRAPS, METHODS, MODELS, MOST_FITS, Options, flag
from xtspj_cli.wording import listed, suggestion

_SPLITS = ("parm", "like")
_RESAMPLING = ("delete", *BOOTSTRAPS)
# The methods that an option applies to, and the models; for any other, it is refused.
METHODS_OF = {
    "sample": _SPLITS,
    "unbalanced": _SPLITS,
    "order": _SPLITS + _RESAMPLING,
    "subpanel_length": _SPLITS,
    "profile_variance": ("like",),
    "validity": _SPLITS,
    "first_stage": ("none", "parm"),
    "absorb": ("none", "parm", "analytic"),
    "split": ("parm",),
    "bandwidth": ("analytic",),
    "heterogeneity": ("none", *_SPLITS, *_RESAMPLING),
}
_MODELS_OF: dict[str, tuple[str, ...]] = {
    "small": ("regress",),
    "profile_variance": ("linear",),
    "slopes": ("iv",),
    "noconstant": ("iv",),
}
_MODELS_OF_METHOD = {"analytic": ("probit", "logit"), "cml": ("logit",)}


def check_options(options: Options) -> None:
    for rules in (
        _required,
        _applicable,
        _scheme,
        _model,
        _two_step,
        _multiway,
        _extras,
        _inference,
    ):
        for objection in rules(options):
            raise CommandError(objection)


def with_implied(options: Options) -> Options:
    """The defaults that other options change."""
    if options.first_stage:
        options = replace(options, sample="own")
    if options.absorb or options.vce == "jackknife-t":
        options = replace(options, sample="own", unbalanced="pooled")
    by_unit = options.first_stage or options.model == "iv"
    # A conditional likelihood has one score for each unit, so its robust covariance is clustered.
    if (by_unit and "vce" not in options.given) or (options.method, options.vce) == (
        "cml",
        "robust",
    ):
        options = replace(options, vce="cluster")
    return options


def inapplicable(options: Options) -> list[str]:
    """The given options that this method has no use for."""
    method = options.method
    unused = [name for name, methods in METHODS_OF.items() if method not in methods]
    if method == "like" and not (options.ape or options.heterogeneity):
        unused.append("unbalanced")
    if (
        options.gaps != "split"
        and method not in _SPLITS
        and not (method == "analytic" and options.bandwidth)
    ):
        unused.append("gaps")
    if method not in BOOTSTRAPS and options.vce != "bootstrap":
        unused += ["reps", "seed"]
    if options.vce != "jackknife-t":
        unused.append("groups")
    return [name for name in unused if name in options.given]


def _required(options: Options) -> Iterator[str]:
    model = options.model
    if model is None:
        yield f"--model is required: {listed(MODELS, 'or')}, or your own as FILE.py:Name."
    if isinstance(model, str) and model not in MODELS and ".py" not in model:
        yield (
            f"Unknown model {model}.{suggestion(model, MODELS)} The models are {listed(MODELS)}; "
            "your own is written FILE.py:Name."
        )
    if "method" not in options.given:
        yield f"--method is required: {listed(METHODS, 'or')}."


def _applicable(options: Options) -> Iterator[str]:
    reasons = {
        name: f"it is for --method {listed(each, 'or')}" for name, each in METHODS_OF.items()
    }
    reasons |= dict.fromkeys(("reps", "seed"), "it is for a bootstrap, and this fit has none")
    reasons["unbalanced"] = "it is for --method parm; the others take the units as they come"
    reasons["gaps"] = "this method takes a panel with gaps as it is"
    reasons["groups"] = "it is for --vce jackknife-t"
    reasons["absorb"] = (
        "further effects tie the units together, so the method's subsamples or conditioning no "
        "longer remove the bias. Use --method parm, or analytic for time effects"
    )
    for name in inapplicable(options):
        yield f"{flag(name)} does not apply to --method {options.method}: {reasons[name]}."
    for name, models in _MODELS_OF.items():
        if name in options.given and options.model not in models:
            yield f"{flag(name)} applies to --model {listed(models, 'or')} alone."
    suited = _MODELS_OF_METHOD.get(options.method)
    if suited and options.model not in suited:
        yield f"--method {options.method} is for --model {listed(suited)}; try --method parm."


def _scheme(options: Options) -> Iterator[str]:
    if options.order > (highest := 2 if options.method == "delete" else 3):
        yield f"--order is at most {highest} for --method {options.method}."
    if options.subpanel_length and options.order > 1:
        yield "--subpanel-length gives a first-order correction; leave out --order."
    if options.subpanel_length == 1:
        yield "--subpanel-length must be 2 or more: one period says nothing within a unit."


def _model(options: Options) -> Iterator[str]:
    if options.offset and options.exposure:
        yield "Give --offset or --exposure, not both: --exposure x is --offset ln(x)."
    if options.exposure and options.model in MODELS and options.model not in ("poisson", "negbin"):
        yield "--exposure applies to the count models, poisson and negbin; use --offset."
    if options.model != "iv":
        return
    if options.method == "like" or options.validity:
        yield "--model iv has no likelihood for --method like or --validity; use --method parm."
    if options.ape or options.first_stage:
        yield "--model iv is linear, with its own first stage: it takes no --ape or --first-stage."
    if "vce" in options.given and options.vce in ("oim", "robust"):
        yield "GMM has one moment for each unit, not each row: use --vce cluster or bootstrap."
    if options.noconstant and (options.alpha or options.heterogeneity):
        yield "With --noconstant there is no intercept for --alpha or --heterogeneity to report."


def _two_step(options: Options) -> Iterator[str]:
    if not options.first_stage:
        return
    if "sample" in options.given and options.sample == "common":
        yield "With --first-stage, each stage of each subpanel has its own sample: --sample own."
    if ("vce" in options.given and options.vce in ("oim", "robust")) or options.small:
        yield "With --first-stage, the errors must allow for it: use --vce cluster or bootstrap."
    if options.ape and options.vce not in ("bootstrap", "jackknife-t"):
        yield "With --first-stage, only --vce bootstrap or jackknife-t gives errors for --ape."
    if options.validity or options.heterogeneity:
        yield "--validity and --heterogeneity are not defined for --first-stage."


def _multiway(options: Options) -> Iterator[str]:
    if options.split and not options.absorb:
        yield "--split names the dimensions to halve for --absorb; without that, it is time."
    if options.vce == "jackknife-t" and options.method != "parm":
        yield "--vce jackknife-t is built from the subsample estimates of --method parm."
    if not options.absorb and options.vce != "jackknife-t":
        return
    cause = "--absorb" if options.absorb else "--vce jackknife-t"
    for name, needed in (("sample", "own"), ("unbalanced", "pooled")):
        if name in options.given and getattr(options, name) != needed:
            yield f"{cause} implies {flag(name)} {needed}; leave out the other."
    if options.subpanel_length:
        yield f"{cause} chooses its own subsamples; leave out --subpanel-length."
    if options.absorb and (options.alpha or options.heterogeneity):
        yield "With --absorb, only sums of effects are identified, not --alpha or --heterogeneity."
    if options.absorb and (options.first_stage or options.validity or options.model == "iv"):
        yield "--first-stage, --validity and --model iv are defined for unit effects alone."


def _extras(options: Options) -> Iterator[str]:
    if "ape_over" in options.given and not options.ape:
        yield "--ape-over needs --ape."
    if options.validity and options.subpanel_length:
        yield "--validity compares halves that do not overlap; leave out --subpanel-length."


def _inference(options: Options) -> Iterator[str]:
    if not 10 <= options.level <= 99.99:
        yield f"--level is a percentage from 10 to 99.99, such as 95, not {options.level}."
    if options.cluster and options.vce not in ("cluster", "bootstrap"):
        yield f"--cluster needs --vce cluster or bootstrap, not --vce {options.vce}."
    if options.vce == "bootstrap" and options.covariance_draws < 2:
        yield "--vce bootstrap needs two or more draws."
    if options.small and options.vce in ("bootstrap", "jackknife-t"):
        yield f"--small adjusts a formula, and --vce {options.vce} uses none."
    if options.covariance_draws > MOST_FITS:
        yield f"--reps asks for {options.covariance_draws:,} fits, over the limit of {MOST_FITS:,}."
