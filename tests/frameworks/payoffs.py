"""Reads the yardstick that a training script prints."""

import re

#: Six pulls of arms that pay 0.9, 0.1 and 0.1.
RANDOM_PLAY = 6 * (0.9 + 0.1 + 0.1) / 3
FAR_ABOVE = RANDOM_PLAY + 1


def least_payoff(output, row="profile"):
    """The low end of a row's interval."""
    return float(re.search(rf"^{row} +\S+ +(\S+)", output, re.MULTILINE)[1])
