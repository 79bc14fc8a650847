"""The average of Dhaene and Jochmans's Table 7, in a Gaussian autoregression."""

import numpy as np


def survival(data, theta, effects):
    """How the last outcome changes the chance that this one is positive."""
    deviation = np.exp(theta["ln_sigma^2:_cons"] / 2)
    z = (effects + theta["L.y"] * data["L.y"]) / deviation
    return theta["L.y"] / deviation * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
