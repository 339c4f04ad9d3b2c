"""The bound on a cheat's gain, and each step of the argument for it, against exact answers."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from caos_agents import Game, audit
from caos_agents.approximate import ApproximatePlanner, gain_bound
from caos_agents.approximate.bound import dual
from caos_agents.approximate.bound.beta import BetaCeiling
from caos_agents.planning import OUT, Pool
from caos_agents.scripted import DEVIATORS
from caos_env import BetaPrior, CaosError
from theorems.small_games import EXACT, games, seeded


class Stubborn(ApproximatePlanner):
    """A poor stopping rule, which a cheat can beat: it stays for as long as it may."""

    def stays(self, pool, arms):
        return (pool.coalition.sum(axis=1) > 1) & (pool.round < self.settings.horizon)


class Fickle(Stubborn):
    """It leaves on a whim about the rewards, so that silence gives them away."""

    def stays(self, pool, arms):
        return super().stays(pool, arms) & (pool.totals.sum(axis=1) % 3 < 2)


def planner_for(game, kind):
    return kind(game.settings, game.planner.team, episodes=100)


def exact_gain(game, planner, seat):
    profile = [game.mechanism(planner)] * game.settings.agents
    best = audit.best_response(game, seat, policies=profile).value
    return best - audit.exact_payoff(game, profile, seat)


def gain_by_leaving(game, planner, seat):
    """What she gains if all she may do is to comply, leave when she likes, and play optimally."""
    settings = game.settings
    prior, everyone = settings.prior, np.ones((1, settings.agents), bool)

    def after(pulls, totals, arms):
        """The odds of each state that these pulls can lead to."""
        law = {(pulls, totals): 1.0}
        for arm in arms:
            before, law = law, {}
            for (n, s), odds in before.items():
                mean = prior.posterior_means(np.array([n], np.int32), np.array([s], float))[0, arm]
                for won, chance in enumerate([1 - mean, mean]):
                    state = tuple(
                        (*row[:arm], row[arm] + more, *row[arm + 1 :])
                        for row, more in ((n, 1), (s, won))
                    )
                    if chance > 0:
                        law[state] = law.get(state, 0) + odds * chance
        return law.items()

    @cache
    def values(round, pulls, totals, memory, together):
        """Her payoffs from here on: if she leaves at the best moment, and if she complies."""
        if round > settings.horizon:
            return np.zeros(2)
        evidence = np.array([pulls], np.int32), np.array([totals], float)
        means, alone = (
            prior.posterior_means(*evidence)[0],
            game.planner.solo_values(round, *evidence),
        )
        if not together:
            arm = planner.solo_arms(round, *evidence)[0]
            later = sum(
                p * values(round + 1, *s, (), False)[1] for s, p in after(pulls, totals, [arm])
            )
            return np.array([alone[0], means[arm] + later])
        pool, total = Pool(round, *evidence, everyone, np.array([memory], np.int32)), np.zeros(2)
        for low, high in itertools.pairwise(sorted({0, 1, *planner.cuts(pool)[0]})):
            arms, remembered = (each[0] for each in planner.plan(pool, np.array([low])))
            if arms[seat] == OUT:
                worth = values(round, pulls, totals, (), False)
            else:
                worth = means[arms[seat]] + sum(
                    odds * values(round + 1, *state, tuple(remembered), True)
                    for state, odds in after(pulls, totals, arms)
                )
            total += (high - low) * np.array([max(worth[0], alone[0]), worth[1]])
        return total

    nothing = (0,) * settings.arms
    leaving, complying = values(1, nothing, nothing, (0,) * planner.memory_size, True)
    return leaving - complying


SIZES = (2, 2, 4), (2, 3, 3), (3, 2, 3), (3, 2, 4)
PLANNERS = st.sampled_from([Fickle, Stubborn, ApproximatePlanner])


@seeded(16)
@given(games("caos", "sp-caos", sizes=SIZES, forgery=0.2), PLANNERS, st.integers(0, 1))
def test_no_trick_with_messages_beats_leaving_at_the_best_moment(game, kind, seat):
    planner = planner_for(game, kind)
    expected = gain_by_leaving(game, planner, seat)
    assert exact_gain(game, planner, seat) == pytest.approx(expected, abs=10 * EXACT)


@seeded(12)
@given(games("caos", "sp-caos", sizes=SIZES), PLANNERS, st.integers(0, 1), st.data())
def test_the_bound_is_never_below_the_exact_gain(game, kind, seat, data):
    if data.draw(st.booleans()):  # Most generated priors are finite.
        shapes = st.tuples(*[st.sampled_from([1, 0.3, 2, 5])] * game.settings.arms)
        game = game.replace(prior=BetaPrior(data.draw(shapes), data.draw(shapes)))
    planner = planner_for(game, kind)
    assert gain_bound(planner, seat) >= exact_gain(game, planner, seat) - EXACT


@pytest.mark.parametrize(
    ("kind", "team", "relay"),
    [(Stubborn, "ucb", "step"), (Fickle, "thompson", "off"), (Stubborn, "elimination", "bundled")],
)
def test_where_a_cheat_pays_the_bound_is_a_little_above_her_gain(kind, team, relay):
    game = Game(agents=2, horizon=5, prior=BetaPrior([1, 1], [1, 3]), team=team, relay=relay)
    planner = planner_for(game, kind)
    gains = [exact_gain(game, planner, seat) for seat in range(2)]
    assert max(gains) > 0.03
    for seat, gain in enumerate(gains):
        assert gain <= gain_bound(planner, seat) <= gain + 0.06
    assert gain_bound(planner) == max(gain_bound(planner, seat) for seat in range(2))


@pytest.mark.parametrize("rounds_followed", [2, 200])
def test_the_bound_holds_in_a_game_past_the_best_response(monkeypatch, rounds_followed):
    monkeypatch.setattr(dual, "_ROUNDS_FOLLOWED", rounds_followed)
    game = Game(agents=3, arms=2, horizon=10, prior="uniform")
    planner = planner_for(game, Stubborn)
    assert 0.05 < gain_by_leaving(game, planner, 0) <= gain_bound(planner)


def test_where_a_pull_gives_its_arm_away_the_bound_is_the_gain_and_a_margin():
    prior = {"kind": "finite", "instances": np.eye(4), "weights": [4, 3, 2, 1]}
    game = Game(agents=2, horizon=6, prior=prior, team="explore-commit", explore_rounds=2)
    planner = planner_for(game, Stubborn)
    for seat in range(2):
        gain = gain_by_leaving(game, planner, seat)
        assert 0.5 < gain <= gain_bound(planner, seat) <= gain + 0.1


def test_an_episode_that_is_followed_no_further_still_bounds_her_gain(monkeypatch):
    game = Game(agents=3, arms=2, horizon=10, prior="uniform")
    usual, planner = dual.dual_range(game.settings), planner_for(game, Stubborn)
    ceiling = BetaCeiling(game.settings.prior)
    low = usual._replace(cap=ceiling.alone(dual.Outlook.opening(game.settings, 1))[0] + 0.01)
    uncapped = dual.dual_payoffs(planner, ceiling, 9, seed=0)
    monkeypatch.setattr(dual, "dual_range", lambda settings: low)
    capped = dual.dual_payoffs(planner, ceiling, 9, seed=0)
    assert uncapped.mean() < capped.mean() < capped.max() <= low.most


def test_against_gaussian_agents_the_bound_is_a_little_above_what_leaving_early_gains():
    keys = {"prior": "gaussian", "team": "explore-commit", "explore_rounds": 4}
    game = Game(agents=2, arms=2, horizon=6, approximate=True, **keys)
    planner = planner_for(game, Stubborn)
    compliant = game.mechanism(planner)

    def payoffs(policy):
        return audit.simulate(game, [policy, compliant], episodes=20_000).payoffs[:, 0]

    gain = audit.estimate(payoffs(DEVIATORS["leave-early"](compliant)) - payoffs(compliant))
    assert 1 < gain.low <= gain_bound(planner) <= gain.high + 0.5


def test_nothing_is_claimed_where_lies_are_believed():
    assert gain_bound(Game(forgery=True, signed=False, approximate=True).planner) is None


@pytest.mark.parametrize("keys", [{"agents": 1}, {"horizon": 1}, {"prior": "gaussian"}])
def test_games_at_the_edges_get_a_bound(keys):
    game = Game(**{"prior": "uniform", "horizon": 3} | keys, approximate=True)
    assert 0 <= gain_bound(game.planner) < math.inf


def test_a_seat_that_is_not_there_is_refused():
    with pytest.raises(CaosError, match="seat"):
        gain_bound(Game(approximate=True).planner, seat=3)
