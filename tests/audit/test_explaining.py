"""The whole trick, and the cost of each decision."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from audit.forgiving import TitForTat
from caos_agents import Game
from caos_agents.audit import audit, best_response, exact_payoff, explain, mistakes
from caos_agents.plain import PlainDeviator
from caos_agents.scripted import play_episode
from caos_env import TooLargeError
from theorems.small_games import games, seeded

STARS = {"kind": "dirichlet", "values": [1, 3, 5], "alpha": [[1, 1, 1]] * 2}


def test_the_trick_goes_past_the_first_departure_to_the_profit():
    found = audit(Game(mechanism=TitForTat, efficient=True, horizon=5), probes="exact")
    first, second, *_, profit, where = found.trick
    assert "tells nobody instead of agents 1 and 2" in first
    assert "pool 1 of 2 on arm 0; sentence = {0: 2}" in second
    assert profit.startswith("The profit is made in round 5.")
    seed = int(re.search(r"seed (\d+)", where)[1])
    cheating, honest = (
        play_episode(found.game.settings, found.seated(each), seed)
        for each in (found.best.policy, None)
    )
    arm, other = (each.rounds[4].arms[0] for each in (cheating, honest))
    assert cheating.means[arm] > cheating.means[other]
    assert f"pulls arm {arm}, whose mean is 0.9" in profit
    by_round = map(float, re.findall(r"[+-][\d.e-]*\d", where))
    assert sum(by_round) == pytest.approx(found.best.gain, rel=0.1)


def test_a_saving_is_a_trick_too_and_an_equilibrium_has_none():
    found = audit(Game(agents=2, horizon=3, tell_cost=0.005), probes="exact")
    assert "saves 0.005" in found.trick[-2]
    assert audit(Game(horizon=3), probes="exact").trick == []


class Boaster(PlainDeviator):
    def claim(self, view, memory):
        return (1, 5) if view.round == 1 and view.phase.name == "TELL" else None


def test_a_lie_and_what_she_knew_are_told_in_the_priors_values():
    game = Game(agents=2, horizon=2, prior=STARS, forgery=True, signed=False)
    told = {each.description.split(", and")[0] for each in explain(game, Boaster)}
    assert "round 1, after 3 on arm 0: tells agent 1, claiming arm 1 and reward 5" in told


@seeded(8)
@given(
    games("caos", "sp-caos", "always-share", "informal", sizes=[(2, 2, 3), (3, 2, 2)]),
    st.sampled_from(["solo", "broadcast", "tell-some", "exploit-once", "stay-too-long"]),
    st.sampled_from([{}, {"tell_cost": 0.01}, {"loss": 0.2}]),
)
def test_the_costs_of_her_decisions_add_up_to_her_shortfall(game, policy, friction):
    game = game.replace(**friction)
    found = mistakes(game, policy)
    assert found.exact
    assert found.best == pytest.approx(best_response(game).value, abs=1e-9)
    assert found.payoff == pytest.approx(exact_payoff(game, game.profile({0: policy})), abs=1e-9)
    assert all(each.cost > 0 and each.frequency <= 1 + 1e-9 for each in found.decisions)


def test_the_costliest_decision_is_named_and_the_best_response_has_none():
    game = Game(horizon=4)
    found = mistakes(game, "exploit-once")
    assert found.decisions[0].description == "round 1: pulls arm 1 instead of arm 0"
    assert found.decisions[0].frequency == pytest.approx(1)
    assert str(found.decisions[0]) in str(found)
    assert mistakes(game, best_response(game)).decisions == []
    simulated = mistakes(game, "exploit-once", episodes=2_000)
    assert not simulated.exact
    assert simulated.interval[0] < found.shortfall < simulated.interval[1]


def test_costs_need_an_exact_best_response():
    with pytest.raises(TooLargeError):
        mistakes(Game(), "solo", max_worlds=100)
