"""The margin for sampling error holds for any number of samples, and isn't wasteful."""

import numpy as np
import pytest
from scipy.stats import binom

from caos_agents.approximate.bound.confidence import highest_mean


@pytest.mark.parametrize("count", [2, 20, 200, 5_000])
@pytest.mark.parametrize("chance", [1e-4, 0.003, 0.05, 0.5, 0.99])
def test_the_confidence_bound_fails_no_more_often_than_it_says(count, chance):
    """Each sample is 7 with this chance, and else -3. A rare 7 defeats a normal approximation."""
    shares = np.arange(count + 1) / count
    bounds = highest_mean(10 * shares - 3, 100 * shares * (1 - shares), count, 7, risk=0.01)
    assert binom.pmf(np.arange(count + 1), count, chance) @ (bounds < 10 * chance - 3) <= 0.01


def test_the_confidence_bound_is_near_bernsteins():
    log = np.log(1e4)
    for variance in (0, 1, 100):
        margin = highest_mean(np.zeros(1), np.full(1, variance), 10_000, 300, risk=1e-4)[0]
        assert margin <= 1.5 * (np.sqrt(2 * variance * log / 10_000) + 300 * log / 10_000)
