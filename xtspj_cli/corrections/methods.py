"""The corrections, by the name that --method gives them."""

from xtspj_cli.corrections.correction import Correction
from xtspj_cli.corrections.split_panel import JackknifedEstimate, JackknifedLikelihood

CORRECTIONS: dict[str, type[Correction]] = {
    "none": Correction,
    "like": JackknifedLikelihood,
    "parm": JackknifedEstimate,
}
