"""Which options go together. One that does not apply is refused, never ignored."""

from collections.abc import Iterator
from dataclasses import replace

from xtspj_cli.errors import CommandError
from xtspj_cli.options import METHODS, MODELS, Options
from xtspj_cli.wording import listed, suggestion

_COUNT_MODELS = ("poisson", "negbin")


def check_options(options: Options) -> None:
    for rules in (_required, _sample, _scheme, _model, _two_step, _extras, _inference):
        for objection in rules(options):
            raise CommandError(objection)


def with_implied(options: Options) -> Options:
    """The defaults that other options change."""
    if options.first_stage:
        vce = options.vce if "vce" in options.given else "cluster"
        return replace(options, sample="own", vce=vce)
    return options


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


def _sample(options: Options) -> Iterator[str]:
    given, method = options.given, options.method
    if "sample" in given and method not in ("like", "parm"):
        yield f"--sample chooses the units of the half-panels, and --method {method} has none."
    if "unbalanced" in given and method != "parm" and not (method == "like" and options.ape):
        yield f"--unbalanced applies to --method parm; {method} takes all units together."
    if "gaps" in given and options.gaps != "split" and method not in ("like", "parm"):
        yield f"--gaps {options.gaps} does not apply: --method {method} takes a panel with gaps."


def _scheme(options: Options) -> Iterator[str]:
    method = options.method
    if "order" in options.given and method == "none":
        yield "--order is the order of a correction, and --method none makes none."
    if options.order > 3:
        yield "--order is at most 3."
    if options.subpanel_length and method not in ("like", "parm"):
        yield "--subpanel-length applies to --method parm and like."
    if options.subpanel_length and options.order > 1:
        yield "--subpanel-length gives a first-order correction; leave out --order."
    if options.subpanel_length == 1:
        yield "--subpanel-length must be 2 or more: one period says nothing within a unit."
    if options.profile_variance and (options.model, method) != ("linear", "like"):
        yield "--profile-variance applies to --model linear with --method like."


def _two_step(options: Options) -> Iterator[str]:
    if not options.first_stage:
        return
    if options.method not in ("none", "parm"):
        yield "A two-step estimator maximises no one likelihood; use --method parm or none."
    if "sample" in options.given and options.sample == "common":
        yield "With --first-stage, each stage of each subpanel has its own sample: --sample own."
    if ("vce" in options.given and options.vce in ("oim", "robust")) or options.small:
        yield "With --first-stage, the errors must allow for it: use --vce cluster or bootstrap."
    if options.ape and options.vce != "bootstrap":
        yield "With --first-stage, only --vce bootstrap gives errors for --ape."
    if options.validity:
        yield "The validity tests are defined for likelihoods, not for --first-stage."


def _extras(options: Options) -> Iterator[str]:
    if "ape_over" in options.given and not options.ape:
        yield "--ape-over needs --ape."
    if options.validity and options.method not in ("like", "parm"):
        yield "--validity tests the split-panel jackknife: use --method parm or like."
    if options.validity and options.subpanel_length:
        yield "--validity compares halves that do not overlap; leave out --subpanel-length."


def _model(options: Options) -> Iterator[str]:
    if options.offset and options.exposure:
        yield "Give --offset or --exposure, not both: --exposure x is --offset ln(x)."
    if options.exposure and options.model in MODELS and options.model not in _COUNT_MODELS:
        yield "--exposure applies to the count models, poisson and negbin; use --offset."


def _inference(options: Options) -> Iterator[str]:
    if not 10 <= options.level <= 99.99:
        yield f"--level is a percentage from 10 to 99.99, such as 95, not {options.level}."
    if options.small and options.model != "regress":
        yield "--small applies to --model regress alone."
    if options.cluster and options.vce not in ("cluster", "bootstrap"):
        yield f"--cluster needs --vce cluster or bootstrap, not --vce {options.vce}."
    if options.given & {"reps", "seed"} and options.vce != "bootstrap":
        yield "--reps and --seed apply to a bootstrap, and this fit has none."
    if options.vce == "bootstrap" and (options.small or options.reps == 1):
        yield "--vce bootstrap needs two or more draws, and does not combine with --small."
