"""What the paper's proofs need of OER and EOER, at every state that the whole team can reach."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import pytest

from caos_agents.planning import OUT, TIE, Pool
from planning.games import any_planner, literal_for

#: Each round may give up a gain that is within the tolerance for ties.
SLACK = 1e-8
SIZES = (2, 2, 4), (3, 2, 4), (3, 3, 3)


class Draw(NamedTuple):
    """An interval of the public draw, at some state."""

    odds: float
    #: Whether the stopping rule keeps everyone.
    all_stay: bool
    #: What each agent expects if all follow A now, and the stopping rule from the next round on.
    rho: np.ndarray


class State(NamedTuple):
    solo: float
    oer: np.ndarray
    v_min: float
    draws: list[Draw]


@functools.cache
def whole_team_states(seed):
    """The planner is asked for its plans and OER values. The rest is the literal model's."""
    luck = np.random.default_rng(seed)
    planner = any_planner(luck, sizes=SIZES, efficient=luck.random() < 0.4)
    literal, settings, states = literal_for(planner), planner.settings, []
    everyone = tuple(range(settings.agents))

    @functools.cache
    def visit(round, counts, memory):
        if round > settings.horizon:
            return State(0, np.zeros(settings.agents), 0, [])
        pulls, wins = np.array([counts], np.int32).transpose(2, 0, 1).copy()
        coalition = np.ones((1, settings.agents), bool)
        pool = Pool(round, pulls, wins * 1.0, coalition, np.array([memory], np.int32))
        tickets = literal.assign(round, counts, everyone, memory)
        ends = itertools.accumulate(odds for odds, *_ in tickets)
        v_min, draws = 0, []
        for (odds, arms, kept), end in zip(tickets, ends, strict=True):
            means = np.take(literal.means(counts), arms)
            later = [
                (p, visit(round + 1, after, kept)) for p, after in literal.outcomes(counts, arms)
            ]
            v_min += odds * (means.min() + sum(p * state.v_min for p, state in later))
            all_stay = (planner.plan(pool, np.array([end - odds / 2])).arms != OUT).all()
            draws.append(Draw(odds, all_stay, means + sum(p * state.oer for p, state in later)))
        states.append(State(literal.solo(round, counts), planner.oer_values(pool)[0], v_min, draws))
        return states[-1]

    visit(1, ((0, 0),) * settings.arms, (0,) * planner.memory_size)
    return states


def every_state():
    return [state for seed in range(24) for state in whole_team_states(seed)]


def test_the_whole_team_breaks_up_only_if_some_member_would_gain_nothing_by_it():
    broken = [(s.solo, draw.rho) for s in every_state() for draw in s.draws if not draw.all_stay]
    assert any(rho.max() > solo + SLACK for solo, rho in broken), "someone would have gained"
    assert all(rho.min() <= solo + 2 * TIE for solo, rho in broken)


def test_where_everyone_stays_oer_is_a_round_of_the_team_and_then_oer():
    whole = [state for state in every_state() if all(draw.all_stay for draw in state.draws)]
    assert len(whole) > 20
    for state in whole:
        assert state.oer == pytest.approx(sum(d.odds * d.rho for d in state.draws), abs=SLACK)


def test_oer_is_at_least_v_min_at_every_state_of_the_whole_team():
    assert any(state.v_min > state.solo + SLACK for state in every_state()), "B alone isn't enough"
    assert all(state.oer.min() >= state.v_min - SLACK for state in every_state())
