"""An average of your own: how much marriage raises the chance of union membership.

xtspj fit sample_data/wages.csv union married lwage --xtset nr year --model probit \\
    --method parm --sample own --average specs/models/averages.py:marriage
"""

from scipy.special import ndtr


def marriage(data, theta, effects):
    single = effects + theta["lwage"] * data["lwage"]
    return ndtr(single + theta["married"]) - ndtr(single)
