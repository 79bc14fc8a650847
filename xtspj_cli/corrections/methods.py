"""The corrections, by the name that --method gives them."""

from xtspj_cli.corrections.analytic import Analytic
from xtspj_cli.corrections.conditional_logit import ConditionalLogit
from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.general_jackknife import GeneralJackknife
from xtspj_cli.corrections.resampling import Bootstrap, Delete
from xtspj_cli.corrections.score_bootstrap import BootScore, BootScoreAtEstimate
from xtspj_cli.corrections.split_panel import JackknifedEstimate, JackknifedLikelihood
from xtspj_cli.options import Options

_BY_NAME: dict[str, type[Correction]] = {
    "none": Correction,
    "like": JackknifedLikelihood,
    "parm": JackknifedEstimate,
    "delete": Delete,
    "bootstrap": Bootstrap,
    "bootscore": BootScore,
    "bootscore0": BootScoreAtEstimate,
    "analytic": Analytic,
    "cml": ConditionalLogit,
}


def correction_for(options: Options) -> Correction:
    if options.method == "parm" and (options.absorb or options.vce == "jackknife-t"):
        return GeneralJackknife(options)
    return _BY_NAME[options.method](options)
