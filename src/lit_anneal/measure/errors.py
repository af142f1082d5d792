"""What a standard error needs beyond the scatter of its samples, if it is to cover the truth."""

import numpy as np
from scipy.special import stdtrit

_WITHIN_TWO_ERRORS = 0.97725  # of a normal distribution, on one side


def student_factor(samples: float) -> float:
    """Returns the factor by which an error from so few independent samples must grow.

    The truth then lies within two errors as often as it does for many samples.
    """
    return float(stdtrit(max(samples - 1, 2), _WITHIN_TWO_ERRORS)) / 2


def unseen_excitation(draws: float, largest: float) -> float:
    """Returns the highest energy, over T, that matters of an excitation which none of the `draws` had.

    It has a probability of about 1 / `draws`. A higher one is rarer by its Boltzmann factor.
    """
    return min(np.log(draws) + 1, largest)
