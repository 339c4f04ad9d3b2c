"""Long games under finite priors: each shortcut gives what following every state gives."""

import itertools

import numpy as np
import pytest
from hypothesis import given

from caos_agents import Game, audit
from caos_agents.planning import OUT, settling, solve
from caos_agents.planning.sizing import limits
from caos_agents.planning.sparse.optimum import Optimum
from caos_agents.planning.sparse.outcomes import move_of, outcomes
from caos_env import Settings, TooLargeError
from planning.games import LUCK, any_cost, any_pool, any_prior, close, examples, planner_for

STARS = {
    "kind": "categorical",
    "values": [-2, 0, 3],
    "instances": [[[0.8, 0.2, 0], [0.1, 0.1, 0.8]], [[0.1, 0.2, 0.7], [0.7, 0.2, 0.1]]],
}
LOPSIDED = {"kind": "finite", "instances": [[0.95, 0.2], [0.1, 0.9]], "weights": [1, 3]}
TIED = {"kind": "finite", "instances": [[0.9, 0.9], [0, 1], [0.95, 0.05]]}


def both_ways(job):
    """Its answer with the shortcuts of long games, and with none."""
    quick = job()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(settling, "_LONG_ROUNDS", 10**6)
        return quick, job()


@examples(12)
@given(LUCK)
def test_the_search_over_beliefs_gives_the_optimum_over_counts(luck):
    prior = any_prior(luck, 2, ("needle", "lopsided", "finite"))
    planner = planner_for(horizon=14, prior=prior)
    members = int(luck.integers(1, 4))
    options = np.int32(list(itertools.combinations_with_replacement(range(2), members)))
    parts = planner.settings, move_of(options, 2), planner.ram, int(luck.integers(members) + 1)
    state = any_pool(luck, planner, int(luck.integers(5, 15)), 20)[:3]
    quick, plain = both_ways(lambda: Optimum(*parts))
    assert quick.values(*state) == close(plain.values(*state))
    assert (quick.choices(*state) == plain.choices(*state)).all()


@pytest.mark.parametrize("high", [0.9, 0.7])
def test_b_is_exact_far_from_the_end_and_at_unlikely_states(high):
    """With two arms, only the first one's lead matters, and B pulls whichever arm is ahead."""
    leads = np.arange(-1_200, 1_201)
    first = 1 / (1 + (high / (1 - high)) ** -leads.clip(-99, 99).astype(float))
    up, values = first * high + (1 - first) * (1 - high), np.zeros(len(leads))
    for _ in range(1_000):
        values = np.maximum(up, 1 - up) + up * np.roll(values, -1) + (1 - up) * np.roll(values, 1)
    planner = planner_for(
        horizon=1_001, prior={"kind": "needle", "arms": 2, "high": high, "low": 1 - high}
    )
    lead = np.arange(-30, 31)
    pulls, totals = np.full((61, 2), 900, np.int32), np.column_stack([450.0 + lead, 450 + 0 * lead])
    expected = values[1_200 + 2 * lead]
    assert planner.solo_values(2, pulls, totals) == pytest.approx(expected, abs=1e-10, rel=0)


def test_b_goes_on_exploring_for_as_long_as_the_rounds_left_make_it_pay():
    """Beside a safe arm, regret grows with the rounds, so no search of a fixed depth will do."""
    horizon, values = 300, np.zeros(301)
    for pulled in range(horizon - 1, -1, -1):
        good = 1 / (1 + 4.0 ** (pulled - 2 * np.arange(pulled + 1)))
        mean = 0.2 + 0.6 * good
        values = mean * (1 + values[1:]) + (1 - mean) * values[:-1]
        values = np.maximum(values, 0.5 * (horizon - pulled))
    prior = {"kind": "finite", "instances": [[0.5, 0.8], [0.5, 0.2]]}
    assert solve(planner_for(horizon=horizon, prior=prior), "solo")["solo"] == close(values[0])


@pytest.mark.parametrize(
    ("team", "prior", "agents", "horizon"),
    [
        ("ucb", {"kind": "needle", "arms": 2}, 3, 34),
        ("thompson", {"kind": "needle", "arms": 2, "high": 0.99, "low": 0.01}, 6, 17),
        ("optimal", {"kind": "needle", "arms": 2}, 6, 17),
        ("greedy", {"kind": "needle", "arms": 2}, 6, 17),
        ("ucb", LOPSIDED, 4, 26),
    ],
)
def test_leaving_out_settled_and_remote_states_moves_no_value(team, prior, agents, horizon):
    game = {"prior": prior, "agents": agents, "horizon": horizon, "tell_cost": 1e-3 * (agents > 3)}
    wanted = ["caos", "caos_efficient", "obedient", "v_min", "rounds_together"]
    quick, plain = both_ways(lambda: solve(planner_for(team, **game), wanted))
    for name in wanted:
        assert quick[name] == pytest.approx(plain[name], abs=1e-10, rel=0), name


@examples(4)
@given(LUCK)
def test_obeying_ucb_arm_by_arm_earns_what_following_its_states_does(luck):
    prior = [LOPSIDED, TIED, {"kind": "needle", "arms": 3}][luck.integers(3)]
    game = {"prior": prior, "agents": 8, "horizon": 13, "tell_cost": any_cost(luck)}
    quick, plain = both_ways(lambda: solve(planner_for(**game), "obedient")["obedient"])
    assert quick == close(plain)


def test_rewards_of_three_values_are_planned_over_beliefs_too():
    quick, plain = both_ways(lambda: solve(planner_for(prior=STARS, horizon=13), "solo"))
    assert quick["solo"] == close(plain["solo"])


def test_remote_states_are_as_rare_as_is_claimed_and_have_no_coalition():
    planner = planner_for(agents=2, arms=2, horizon=1_000)
    game = Settings(agents=2, arms=2, horizon=1_000)
    after = outcomes(game.prior, *game.tally.blank(1), np.int32([[40, 40]]))
    remote = settling.remote(game, after.pulls, after.totals)
    assert 0 < after.odds[remote].sum() < 1e-14
    everyone, memory = np.ones((len(remote), 2), bool), np.zeros((len(remote), 0), np.int32)
    pool = planner.opening._make([41, after.pulls, after.totals, everyone, memory])
    assert (planner.plan(pool, np.zeros(len(remote))).arms[remote] == OUT).all()


def test_a_long_audit_finds_the_same_gain_without_its_unlikely_states():
    game = {"prior": LOPSIDED, "agents": 3, "horizon": 34, "mechanism": "no-stopping"}
    quick, plain = both_ways(lambda: audit.audit(Game(**game), probes=["exact"]).best)
    assert plain.gain > 1e-3
    assert (quick.payoff, quick.gain) == pytest.approx((plain.payoff, plain.gain), abs=1e-10, rel=0)


@pytest.mark.parametrize("within", [1.0, 1e-3, 1e-7])
def test_a_rough_range_holds_the_value_and_is_as_narrow_as_was_asked(within):
    planner = planner_for(horizon=200, prior=LOPSIDED)
    solo = Optimum(planner.settings, np.eye(2, dtype=np.int32), planner.ram)
    after = outcomes(planner.settings.prior, *planner.opening[1:3], np.int32([[4, 5]]))
    state = 4, after.pulls, after.totals
    (low, high), values = solo.ranges(*state, within).T, solo.values(*state)
    assert ((low - 2e-12 <= values) & (values <= high + 2e-12)).all()
    assert 1e-11 < (high - low).max() <= within


def test_a_game_that_doesnt_settle_in_time_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "_STEPS_A_GB", 1_000)
    with pytest.raises(TooLargeError, match="stay in doubt in too many ways"):
        solve(planner_for(horizon=1_000, prior={"kind": "needle", "arms": 3, "low": 0.2}))


def test_the_default_game_is_solved_and_audited_at_a_thousand_rounds():
    game = Game(horizon=1_000)
    values = audit.solve(game)
    # B always pulls the arm that is ahead, and loses 1.25 before she is sure.
    assert values["solo"] == pytest.approx(900 - 1.25, abs=1e-9)
    assert values["v_min"] < values["solo"] < values["caos"][0] < values["first_best"] < 900
    (probe,) = audit.audit(game, probes=["exact"]).probes
    assert probe.exact
    assert (probe.payoff, probe.gain) == pytest.approx((values["caos"][0], 0), abs=1e-9)
