"""A ceiling on what any policy earns alone from independent Beta arms.

Offered an arm at a price a pull, an agent would pull it N times. The ceiling is the integral over
prices of E min(rounds left, the arms' total N). Nothing here is interpolated or sampled.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import betainc
from scipy.stats import betabinom

from caos_agents.approximate.bound.dual import Outlook, distinct_rows
from caos_agents.approximate.episodes import Episodes
from caos_agents.planning import Pool
from caos_agents.support.progress import progress
from caos_env.arrays import Floats, Ints
from caos_env.priors.kinds import BetaPrior
from caos_env.support.jit import compiled

#: Of different Beta laws * horizon ** 2. Past it the ceiling would take minutes.
_MAX_LATTICE = 10_000_000
_CELLS = 256


class BetaCeiling:
    """An arm's mark is its number of wins."""

    def __init__(self, prior: BetaPrior) -> None:
        self._prior = prior

    def marks(self, marks: Ints, before: Pool, after: Episodes, luck: np.random.Generator) -> Ints:
        return after.pool.totals.astype(np.int32)

    def means(self, outlook: Outlook) -> Floats:
        return self._prior.posterior_means(outlook.pulls, outlook.marks.astype(np.float64))

    def alone(self, outlook: Outlook) -> Floats:
        return solo_ceilings(self._prior, outlook, _CELLS)

    def best_means(self, outlook: Outlook) -> Floats:
        return clairvoyant_means(self._prior, outlook.pulls, outlook.marks, _CELLS)


def fits(prior: BetaPrior, horizon: int) -> bool:
    """Whether the ceiling takes seconds, and not minutes."""
    return len(set(zip(prior.alpha, prior.beta, strict=True))) * horizon**2 <= _MAX_LATTICE


def solo_ceilings(prior: BetaPrior, outlook: Outlook, cells: int) -> Floats:
    """The ceiling of each state, averaged exactly over the rewards to come.

    Prices are cut into so many `cells`. Any number is valid, and more are tighter.
    """
    laws, law = np.unique(np.column_stack([prior.alpha, prior.beta]), axis=0, return_inverse=True)
    columns = law.ravel(), outlook.rounds[:, None], *outlook[1:]
    arms, arm_of = distinct_rows(*np.broadcast_arrays(*columns))
    offers, mixture = _offers(laws, arms)
    ceilings, rounds = np.zeros(len(outlook.rounds)), outlook.rounds.astype(np.float64)
    allowed = offers[:, 1] - offers[:, 2]
    profits, _ = _one_armed(laws, offers, 0.0)
    with progress("Bounding play alone", cells) as advance:
        for cell in range(1, cells + 1):
            cheaper, (profits, kept) = profits, _one_armed(laws, offers, cell / cells)
            # The profit falls with the price at the rate E[N], so this is E[N] across the cell.
            trials = (cheaper - profits) * cells - allowed * kept
            ceilings += _pulls_sold(rounds, arm_of, mixture @ kept, mixture @ trials) / cells
            advance()
    return ceilings


def clairvoyant_means(prior: BetaPrior, pulls: Ints, wins: Ints, cells: int) -> Floats:
    """At least E[the best mean]: each mean is rounded at random to a cell's edge, without bias."""
    edges, below = np.linspace(0, 1, cells + 1), np.ones((len(pulls), cells))
    for arm in range(prior.arms):
        counts, which = distinct_rows(wins[:, arm], pulls[:, arm] - wins[:, arm])
        a, b = prior.alpha[arm] + counts[:, :1], prior.beta[arm] + counts[:, 1:]
        shortfall = edges * betainc(a, b, edges) - a / (a + b) * betainc(a + 1, b, edges)
        below *= (np.diff(shortfall, axis=1) * cells)[which]
    means: Floats = 1 - below.mean(axis=1)
    return means


def _offers(laws: Floats, arms: Ints) -> tuple[Ints, csr_array]:
    """The one-armed problems (law, last pull, pulls, wins), and each arm's odds of facing each."""
    outcomes = arms[:, -1] + 1
    origin = np.arange(len(arms)).repeat(outcomes)
    won = np.arange(len(origin)) - (outcomes.cumsum() - outcomes)[origin]
    law, rounds, pulls, wins, coming = arms[origin].T
    odds = betabinom.pmf(won, coming, laws[law, 0] + wins, laws[law, 1] + (pulls - wins))
    odds /= np.bincount(origin, odds)[origin]
    pulls, wins = pulls + coming, wins + won
    # Allowing an arm a few more pulls keeps the ceiling valid, and lets problems share their work.
    grain = 2 ** np.log2(1 + (pulls + rounds / 4) / 32).astype(int)
    offers, which = distinct_rows(law, -(-(pulls + rounds) // grain) * grain, pulls, wins)
    return offers, csr_array((odds, (origin, which)), shape=(len(arms), len(offers)))


@compiled
def _one_armed(laws: Floats, offers: Ints, price: float) -> tuple[Floats, Floats]:
    """For each of the sorted offers: the best profit, and the chance of never giving the arm up."""
    profits, kept = np.empty(len(offers)), np.empty(len(offers))
    later, now = np.empty((2, offers[:, 1].max() + 2)), np.empty((2, offers[:, 1].max() + 2))
    law = last = n = -1
    for i in range(len(offers) - 1, -1, -1):
        if offers[i, 0] != law or offers[i, 1] != last:
            law, last, n = offers[i, 0], offers[i, 1], offers[i, 1]
            later[0, : n + 1], later[1, : n + 1] = 0, 1
        while n > offers[i, 2]:
            n -= 1
            _step_back(laws[law, 0], laws[law, 1], n, price, later[0], later[1], now[0], now[1])
            later, now = now, later
        profits[i], kept[i] = later[0, offers[i, 3]], later[1, offers[i, 3]]
    return profits, kept


@compiled(_nrt=False)
def _step_back(
    alpha: float,
    beta: float,
    pulls: int,
    price: float,
    profits: Floats,
    kept: Floats,
    new_profits: Floats,
    new_kept: Floats,
) -> None:
    share = 1 / (alpha + beta + pulls)
    for wins in range(pulls + 1):
        mean = (alpha + wins) * share
        profit = mean - price + mean * profits[wins + 1] + (1 - mean) * profits[wins]
        keeps = mean * kept[wins + 1] + (1 - mean) * kept[wins]
        new_profits[wins] = profit if profit > 0 else 0.0
        new_kept[wins] = keeps if profit > 0 else 0.0


@compiled
def _pulls_sold(rounds: Floats, arm_of: Ints, kept: Floats, trials: Floats) -> Floats:
    """All the rounds if some arm is never given up, and otherwise every arm's trial pulls.

    This is linear in each arm's two numbers, so averaging those averages it.
    """
    sold = np.empty(len(rounds))
    for e in range(len(rounds)):
        none_kept, tried = 1.0, 0.0
        for i in range(arm_of.shape[1]):
            arm = arm_of[e, i]
            tried = tried * (1 - kept[arm]) + none_kept * trials[arm]
            none_kept *= 1 - kept[arm]
        sold[e] = rounds[e] * (1 - none_kept) + tried
    return sold
