"""Probit from its density alone: derivatives and uninformative units are found numerically.

xtspj fit sample_data/wages.csv union L.union married --xtset nr year \\
    --model specs/models/probit.py:Probit --method parm --sample own
"""

from scipy.special import log_ndtr

from xtspj_cli import Model


class Probit(Model):
    def log_density(self, y, xb):
        return log_ndtr((2 * y - 1) * xb)
