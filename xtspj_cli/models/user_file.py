"""Finds a user's model, given as an object, a class or FILE.py:Name."""

import sys
from importlib.util import module_from_spec, spec_from_file_location

from xtspj_cli.choices import USERS_MODULE
from xtspj_cli.errors import CommandError
from xtspj_cli.models.base import Likelihood
from xtspj_cli.models.user import UserLikelihood, users_fault
from xtspj_cli.models.user_moments import UserMoments
from xtspj_cli.paths import user_path
from xtspj_cli.wording import listed


def users_likelihood(choice: object, equations: int) -> Likelihood:
    model = _instance(from_file(choice) if isinstance(choice, str) else choice)
    if not callable(getattr(model, "moments", None)) or hasattr(model, "log_density"):
        return UserLikelihood(model, equations)
    if equations > 1:
        raise CommandError("Moments take one equation: y x, or y x (d = z) with instruments.")
    return UserMoments(model)


def _instance(model: object) -> object:
    try:
        return model() if isinstance(model, type) else model
    except Exception as error:
        raise users_fault("constructor", error) from error


def from_file(reference: str) -> object:
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not name:
        raise CommandError(f"A model of your own is written FILE.py:Name, not {reference}.")
    path = user_path(file)
    spec = spec_from_file_location(USERS_MODULE, path)
    if not path.is_file() or spec is None:
        raise CommandError(f"There is no model file {file}.")
    # Registered because dataclasses look their module up; compiled here to leave no .pyc behind.
    module = sys.modules[spec.name] = module_from_spec(spec)
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise users_fault(f"file {file}", error) from error
    if not hasattr(module, name):
        own = (k for k, v in vars(module).items() if getattr(v, "__module__", "") == spec.name)
        offer = listed([key for key in own if key[0] != "_"]) or "none"
        raise CommandError(f"{file} defines no {name}. Its models: {offer}.")
    return getattr(module, name)
