"""The options that ask for something beside the five choices, and what each needs of those."""

from collections.abc import Iterator, Mapping

from xtspj_cli.choices import Choice, Fact
from xtspj_cli.options import flag
from xtspj_cli.spec import Spec


class Extra(Choice):
    def __init__(
        self,
        needs: Mapping[Fact, str],
        uses_population: bool = False,
        whole_units: str = "",
        uses_columns: bool = False,
    ) -> None:
        self.needs, self.uses_population, self.whole_units = needs, uses_population, whole_units
        self.uses_columns = uses_columns


_UNIDENTIFIED = "otherwise only sums of effects are known, or none"
_OWN_MEAN = "that is what it gives; a model of your own needs a method mean()"
_EXTRAS = {
    "ape": Extra(
        {
            Fact.MEAN: "the effects are on that mean; give a Model of your own a method mean(), "
            "or with Moments use --average"
        },
        uses_population=True,
    ),
    "at": Extra({Fact.MEAN: _OWN_MEAN}, uses_population=True),
    "predict": Extra(
        {Fact.MEAN: _OWN_MEAN, Fact.ONE_PLACE: "it has a value for every row"}, uses_columns=True
    ),
    "heterogeneity": Extra(
        {
            Fact.INTERCEPTS: _UNIDENTIFIED,
            Fact.ONE_STEP: "the effects would take up the first step's noise",
            Fact.ANY_AVERAGE: "the others have no formula for these moments",
            Fact.ANY_IN_UNITS: "they are moments over units",
        },
        uses_population=True,
        whole_units="--heterogeneity has one value for each unit",
    ),
    "average": Extra(
        {
            Fact.INTERCEPTS: _UNIDENTIFIED,
            Fact.ONE_STEP: "the effects would take up the first step's noise",
            Fact.ANY_AVERAGE: "the others have no formula for your function",
            Fact.ANY_IN_UNITS: "it rests on each unit's effect",
        },
        uses_population=True,
        whole_units="--average rests on each unit's effect",
    ),
    "validity": Extra(
        {
            Fact.HALVES: "it compares them",
            Fact.LIKELIHOOD: "its statistics rest on the information",
            Fact.ONE_STEP: "its statistics would ignore the first step's noise",
            Fact.INDEPENDENT_UNITS: "shared effects add a bias that the halves do not show",
        }
    ),
    "small": Extra(
        {
            Fact.SUM_OF_SQUARES: "the degrees of freedom are those of xtreg, fe",
            Fact.FORMULA: "the others count no degrees of freedom",
        }
    ),
    "profile_variance": Extra(
        {Fact.NORMAL_VARIANCE: "the variance is a parameter of that model alone"}
    ),
    "exposure": Extra({Fact.COUNT: "it scales the mean of a count; the others take --offset"}),
    "alpha": Extra({Fact.INTERCEPTS: _UNIDENTIFIED, Fact.ONE_PLACE: "it lists every unit"}),
    "save": Extra({Fact.ONE_PLACE: "it writes every row"}),
}


def extras_of(spec: Spec) -> Iterator[tuple[str, Extra]]:
    options, stage = spec.options, spec.first_stage
    yield from ((flag(name), extra) for name, extra in _EXTRAS.items() if getattr(options, name))
    if spec.weights and spec.weights.kind == "pweight":
        reason = "such weights are no counts, so the information says nothing of the variance"
        yield "--weight-type pweight", Extra({Fact.SANDWICH: reason})
        if options.validity:
            yield (
                "--validity",
                Extra({Fact.TRUE_LIKELIHOOD: "its statistics rest on the information"}),
            )
    if options.scores == "mean":
        yield (
            "--scores mean",
            Extra({Fact.BINARY: "elsewhere it miscounts the units that inform a parameter"}),
        )
    if options.separated == "drop":
        needs = {
            Fact.TAILS: "no other is predicted ever better as its index runs off",
            Fact.ONE_STEP: "which rows are separated would depend on the first step's noise",
        }
        yield "--separated drop", Extra(needs)
    if stage and (options.ape or options.at):
        reason = "no formula here carries the first stage's noise into the effects"
        yield (
            f"--first-stage with {'--ape' if options.ape else '--at'}",
            Extra({Fact.REFITS: reason}),
        )
    if stage and stage.model == "probit":
        reason = "only there does its generalised residual control for endogeneity"
        yield "--first-stage with a probit", Extra({Fact.LINEAR: reason})
