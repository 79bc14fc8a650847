"""From the value of --model to a Likelihood and its equations."""

from xtspj_cli.errors import CommandError
from xtspj_cli.models.base import Likelihood
from xtspj_cli.models.exponential import Exponential
from xtspj_cli.models.gamma import Gamma
from xtspj_cli.models.linear import Iv, Linear, Regress
from xtspj_cli.models.logit import Logit
from xtspj_cli.models.negbin import Negbin
from xtspj_cli.models.poisson import Poisson
from xtspj_cli.models.probit import Probit
from xtspj_cli.models.weibull import Weibull
from xtspj_cli.spec import Equation, Spec

BUILT_IN: dict[str, type[Likelihood]] = {
    model.name: model
    for model in (Probit, Logit, Linear, Regress, Poisson, Negbin, Exponential, Gamma, Weibull, Iv)
}


def load_model(spec: Spec) -> tuple[Likelihood, list[Equation]]:
    """The equations come back completed with a constant for each further parameter."""
    choice, equations = spec.options.model, spec.equations
    if isinstance(choice, str) and choice in BUILT_IN:
        if len(equations) > 1 or len(equations[0].outcomes) > 1:
            raise CommandError(
                f"{choice} takes one outcome and one equation; more need a model of your own."
            )
        model = BUILT_IN[choice]()
    else:
        from xtspj_cli.models.user_file import users_likelihood

        model = users_likelihood(choice, len(equations))
        if spec.options.ape:
            model.require_mean()
    unwritten = model.further_equations[len(equations) - 1 :]
    if clash := [equation.name for equation in equations if equation.name in unwritten]:
        raise CommandError(
            f"The equation {clash[0]} is out of order; follow log_density's indices."
        )
    return model, [*equations, *map(Equation, unwritten)]
