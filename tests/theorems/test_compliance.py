"""Agents who comply in the real environment get what the planner promised them."""

import pytest
from hypothesis import example, given

from caos_agents import Game
from caos_agents.audit import exact_payoff, solve
from caos_agents.planning import Listener
from caos_agents.scripted import Table
from caos_env import Phase
from theorems.small_games import EXACT, SURE, games, oer_values, seeded, solo_value


def payoffs(game):
    """Played to the last round, since a shortcut would take the planner's word for B's payoff."""
    seats = range(game.settings.agents)
    return [exact_payoff(game, game.profile(), seat, shortcuts=False) for seat in seats]


@seeded(40)
@given(games("caos", "sp-caos", "informal", "exclude"))
@example(Game(agents=3, horizon=4, prior="uniform", arms=2))
def test_a_compliant_agent_earns_her_oer_or_eoer_value(game):
    assert payoffs(game) == pytest.approx(oer_values(game), abs=EXACT)


@seeded(15)
@given(games("no-stopping", "always-share"))
def test_without_the_stopping_rule_she_earns_the_obedient_value(game):
    assert payoffs(game) == pytest.approx(solve(game, ["obedient"])["obedient"], abs=EXACT)


@seeded(10)
@given(games("broadcast"))
def test_the_broadcaster_earns_the_solo_value_and_her_listeners_theirs(game):
    solo, listener = solo_value(game), Listener(game.settings).value()
    listeners = [listener] * (game.settings.agents - 1)
    assert payoffs(game) == pytest.approx([solo, *listeners], abs=EXACT)


@seeded(25)
@given(games("caos", "sp-caos"))
@example(Game(horizon=3, team="greedy", prior=SURE))
@example(Game(horizon=3, team="elimination", prior={"kind": "finite", "instances": [[0.3, 0.3]]}))
def test_an_agent_shares_only_for_a_strict_gain(game):
    """Ties are common: nobody gains in the last round, and many games offer nothing at all."""
    indifferent = oer_values(game) <= solo_value(game) + EXACT
    table = Table(game.settings, game.profile(), range(64))
    while not table.batch.done:
        last, phase = table.batch.round == game.settings.horizon, table.batch.phase
        table.step()
        if phase > Phase.ACT:
            assert not table.moves.recipients[:, indifferent | last].any()
