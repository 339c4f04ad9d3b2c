"""Each team's rule on states worked out by hand."""

import numpy as np
import pytest

from caos_agents.planning import OUT, TEAMS, Pool
from caos_env import Settings


def plan(team, pulls, totals, *, round=2, members=(0, 1, 2), memory=None, draw=0.5, **keys):
    options = {key: keys.pop(key) for key in list(keys) if key == "explore_rounds"}
    game = Settings(**{"prior": "uniform", "arms": len(pulls), "horizon": 10} | keys)
    team = TEAMS.find(team)(game, **options)
    coalition = np.isin(np.arange(game.agents), members)[None]
    memory = np.int32([memory or [0] * team.memory_size])
    pool = Pool(round, np.int32([pulls]), np.array([totals], float), coalition, memory)
    arms, memory = team.plan(pool, np.array([draw]))
    return arms[0].tolist(), memory[0].tolist()


def test_ucb_tries_unpulled_arms_in_order_and_then_the_highest_bound():
    assert plan("ucb", [3, 0, 0], [3, 0, 0])[0] == [1, 1, 1]
    # The radius of one pull is sqrt(2 ln 20) = 2.448, so arm 1's bound is 1.224.
    assert plan("ucb", [16, 4], [10, 0])[0] == [0, 0, 0]
    assert plan("ucb", [16, 4], [9, 0], members=(0, 2))[0] == [1, OUT, 1]


def test_greedy_breaks_a_tie_between_different_counts_to_the_lowest_arm():
    assert plan("greedy", [1, 4, 0], [0, 2, 0])[0] == [1, 1, 1]


def test_thompson_gives_each_arm_its_chance_of_being_best():
    # One win makes arm 0 the best with probability 2/3.
    assert plan("thompson", [1, 0], [1, 0], draw=0.666)[0] == [0, 0, 0]
    assert plan("thompson", [1, 0], [1, 0], draw=0.667)[0] == [1, 1, 1]


@pytest.mark.parametrize("most", [5, 290, 2000])
def test_thompsons_odds_for_two_arms_agree_with_integration(most):
    game, luck = (
        Settings(prior={"kind": "beta", "alpha": [0.3, 2], "beta": [1, 4.5]}),
        np.random.default_rng(0),
    )
    pulls = luck.integers(most, size=(60, 2), dtype=np.int32)
    totals = luck.binomial(pulls, luck.choice([0, 0.45, 0.5, 1], (60, 2))) * 1.0
    pool = Pool(2, pulls, totals, np.ones((60, 3), bool), np.zeros((60, 0), np.int32))
    odds = game.prior.best_arm_odds(pulls, totals)
    assert TEAMS.find("thompson")(game).cuts(pool) == pytest.approx(odds[:, :1], abs=1e-11)


@pytest.mark.parametrize("arms", [2, 3])
def test_thompsons_odds_beside_a_known_arm_are_the_chance_of_beating_its_mean(arms):
    prior = {"kind": "beta", "alpha": [6e8] + [1] * (arms - 1), "beta": [4e8] + [1] * (arms - 1)}
    pulls = np.int32([[5] + [2] * (arms - 1)])
    pool = Pool(4, pulls, pulls * 1.0, np.ones((1, 3), bool), np.zeros((1, 0), np.int32))
    cuts = TEAMS.find("thompson")(Settings(prior=prior)).cuts(pool)
    assert cuts[0, 0] == pytest.approx(0.6 ** (3 * (arms - 1)), rel=1e-5)


def test_thompsons_quick_samples_have_the_same_law():
    team, count = TEAMS.find("thompson")(Settings(prior="uniform", arms=2, agents=1)), 20_000
    pulls = np.tile(np.int32([1, 0]), (count, 1))
    pool = Pool(2, pulls, pulls * 1.0, np.ones((count, 1), bool), np.zeros((count, 0), np.int32))
    arms = team.sample(pool, np.random.default_rng(0).random(count)).arms
    assert arms.mean() == pytest.approx(1 / 3, abs=0.015)


def test_elimination_deals_out_the_least_pulled_live_arms_and_never_revives_one():
    assert plan("elimination", [2, 1], [1, 1]) == ([1, 0, 1], [0, 0])
    assert plan("elimination", [2, 1], [1, 1], members=(1, 2))[0] == [OUT, 1, 0]
    assert plan("elimination", [50, 50, 40], [0, 50, 40]) == ([2, 1, 2], [1, 0, 0])
    assert plan("elimination", [1, 1], [1, 1], memory=[1, 0]) == ([1, 1, 1], [1, 0])


def test_explore_commit_explores_by_seat_and_then_commits_for_good():
    keys = {"explore_rounds": 2}
    assert plan("explore-commit", [2, 1], [0, 1], members=(1, 2), **keys)[0] == [OUT, 1, 0]
    arms, memory = plan("explore-commit", [4, 2], [1, 1], round=3, **keys)
    assert arms == [1, 1, 1]
    assert plan("explore-commit", [4, 9], [1, 1], round=5, memory=memory, **keys)[0] == [1, 1, 1]


def test_explore_commit_explores_for_the_papers_number_of_rounds():
    # 100^(2/3) (2 ln 100 / 3)^(1/3) = 31.3
    assert TEAMS.find("explore-commit")(Settings(arms=2, horizon=100)).explore_rounds == 32


def test_the_optimal_team_explores_while_it_pays_and_first_best_splits_up():
    assert plan("optimal", [9, 0], [5, 0], round=4)[0] == [1, 1, 1]
    assert plan("optimal", [9, 0], [5, 0], round=10)[0] == [0, 0, 0]
    assert plan("first-best", [0, 0], [0, 0], round=1, agents=2)[0] == [0, 1]


def test_the_victim_explores_alone_and_keeps_the_job():
    arms, memory = plan("victim", [3, 0], [3, 0], draw=0.9)
    assert arms == [0, 0, 1]
    assert plan("victim", [3, 0], [3, 0], draw=0.1, memory=memory)[0] == [0, 0, 1]
    assert plan("victim", [3, 0], [3, 0], draw=0.1, memory=memory, members=(0, 1))[0] == [1, 0, OUT]
