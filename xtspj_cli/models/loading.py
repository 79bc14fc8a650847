"""From the value of --model to a Likelihood and its equations."""

import sys
from collections.abc import Sequence
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

from xtspj_cli.errors import CommandError
from xtspj_cli.models.base import Likelihood
from xtspj_cli.models.exponential import Exponential
from xtspj_cli.models.gamma import Gamma
from xtspj_cli.models.linear import Linear, Regress
from xtspj_cli.models.logit import Logit
from xtspj_cli.models.negbin import Negbin
from xtspj_cli.models.poisson import Poisson
from xtspj_cli.models.probit import Probit
from xtspj_cli.models.user import UserLikelihood, users_fault
from xtspj_cli.models.weibull import Weibull
from xtspj_cli.spec import Equation
from xtspj_cli.wording import listed

BUILT_IN: dict[str, type[Likelihood]] = {
    model.name: model
    for model in (Probit, Logit, Linear, Regress, Poisson, Negbin, Exponential, Gamma, Weibull)
}


def load_model(choice: object, equations: Sequence[Equation]) -> tuple[Likelihood, list[Equation]]:
    """The equations come back completed with a constant for each further parameter."""
    if isinstance(choice, str) and choice in BUILT_IN:
        if len(equations) > 1 or len(equations[0].outcomes) > 1:
            raise CommandError(
                f"{choice} takes one outcome and one equation; more need a model of your own."
            )
        model = BUILT_IN[choice]()
    else:
        found = _from_file(choice) if isinstance(choice, str) else choice
        model = UserLikelihood(_instance(found), len(equations))
    unwritten = model.further_equations[len(equations) - 1 :]
    if clash := [equation.name for equation in equations if equation.name in unwritten]:
        raise CommandError(
            f"The equation {clash[0]} is out of order; follow log_density's indices."
        )
    return model, [*equations, *map(Equation, unwritten)]


def _instance(model: object) -> object:
    try:
        return model() if isinstance(model, type) else model
    except Exception as error:
        raise users_fault("constructor", error) from error


def _from_file(reference: str) -> object:
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not name:
        raise CommandError(f"A model of your own is written FILE.py:Name, not {reference}.")
    path = Path(file).expanduser()
    spec = spec_from_file_location("_xtspj_user_model", path)
    if not path.is_file() or spec is None:
        raise CommandError(f"There is no model file {file}.")
    # Registered because dataclasses look their module up; compiled here to leave no .pyc behind.
    module = sys.modules[spec.name] = module_from_spec(spec)
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise users_fault(f"file {file}", error) from error
    if not hasattr(module, name):
        models = [key for key, value in vars(module).items() if hasattr(value, "log_density")]
        offer = listed([key for key in models if key != "Model"]) or "none"
        raise CommandError(f"{file} defines no {name}. Its models: {offer}.")
    return getattr(module, name)
