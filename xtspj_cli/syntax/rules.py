"""Which options go together. One that does not apply is refused, never ignored."""

from collections.abc import Iterator

from xtspj_cli.errors import CommandError
from xtspj_cli.options import METHODS, MODELS, Options
from xtspj_cli.wording import listed, suggestion

_COUNT_MODELS = ("poisson", "negbin")


def check_options(options: Options) -> None:
    for rules in (_required, _sample, _model, _inference):
        for objection in rules(options):
            raise CommandError(objection)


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
    if "unbalanced" in given and method != "parm":
        yield f"--unbalanced applies to --method parm; {method} takes all units together."
    if "gaps" in given and options.gaps != "split" and method not in ("like", "parm"):
        yield f"--gaps {options.gaps} does not apply: --method {method} takes a panel with gaps."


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
    if options.cluster and options.vce != "cluster":
        yield f"--cluster needs --vce cluster, not --vce {options.vce}."
