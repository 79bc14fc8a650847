"""Finds a user's model, given as an object, a class or FILE.py:Name."""

import sys
from importlib.util import module_from_spec, spec_from_file_location

from xtspj_cli.choices import USERS_MODULE
from xtspj_cli.errors import CommandError
from xtspj_cli.models.user import UserLikelihood, users_fault
from xtspj_cli.paths import user_path
from xtspj_cli.wording import listed


def users_likelihood(choice: object, equations: int) -> UserLikelihood:
    found = _from_file(choice) if isinstance(choice, str) else choice
    return UserLikelihood(_instance(found), equations)


def _instance(model: object) -> object:
    try:
        return model() if isinstance(model, type) else model
    except Exception as error:
        raise users_fault("constructor", error) from error


def _from_file(reference: str) -> object:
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
        models = [key for key, value in vars(module).items() if hasattr(value, "log_density")]
        offer = listed([key for key in models if key != "Model"]) or "none"
        raise CommandError(f"{file} defines no {name}. Its models: {offer}.")
    return getattr(module, name)
