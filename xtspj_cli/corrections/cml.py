"""Conditioning on each unit's number of ones, which leaves no effects and so no bias to remove."""

from xtspj_cli.choices import Fact
from xtspj_cli.corrections.correction import Correction


class Conditioning(Correction):
    offers = set()
    needs = {
        Fact.LOGIT: "only there does the number of ones say all about a unit's effect",
        Fact.INDEPENDENT_UNITS: "conditioning removes the units' effects and no others",
        Fact.ONE_EFFECT: "the number of ones says nothing of a unit's slopes",
    }
    estimator = "conditional"
