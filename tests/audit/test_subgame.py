"""Audits from a history off the path."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from caos_agents import Game
from caos_agents.audit import audit_stories, audit_subgame, best_response, exact_payoff
from caos_agents.gamefile import load_game
from caos_agents.scripted import Deviator
from caos_env import NOTHING, CaosError, Move, Phase, TooLargeError
from theorems.programs import ROOT, script
from theorems.small_games import EXACT, SURE, TINY, Slip, games, seeded, slips

leaks, perfection = script("subgame_leak"), script("subgame_perfection")
LEAK = load_game(leaks.EXAMPLE)


def test_from_round_1_it_is_the_ordinary_audit():
    game = Game(horizon=3, mechanism="rewards-first")
    compliant = exact_payoff(game, game.profile(), 1)
    expected = 1, compliant, best_response(game, 1).value - compliant
    assert audit_subgame(game, {}, from_round=1, seat=1)[:3] == pytest.approx(expected, abs=EXACT)


def test_the_histories_of_a_round_add_up_to_the_whole():
    beliefs = {2: leaks.Leak(LEAK.compliant, 0, leaks.CASES["caos, round 1"])}
    whole = audit_subgame(LEAK, beliefs, from_round=2)
    loss, win = (
        audit_subgame(LEAK, beliefs, from_round=2, given=lambda v, r=r: v.rewards[:, 2] == r)
        for r in (0, 1)
    )
    assert (loss.probability, win.probability) == pytest.approx((0.65, 0.35))
    mean = np.average([loss[1:3], win[1:3]], axis=0, weights=[0.65, 0.35])
    assert mean == pytest.approx(whole[1:3], abs=EXACT)
    earned = exact_payoff(LEAK, LEAK.profile(beliefs | {0: whole.policy}))
    assert earned == pytest.approx(whole.compliant + whole.gain, abs=EXACT)


def test_she_cannot_undo_what_came_before_the_history():
    game = Game(horizon=3)
    lost = {0: Slip(game.compliant, 1, Phase.SHOW, 0, np.False_)}
    assert audit_subgame(game, lost, from_round=1).gain > 0.01
    assert audit_subgame(game, lost, from_round=3).gain == pytest.approx(0, abs=EXACT)


@pytest.mark.parametrize(
    ("case", "gains", "still_deviating"),
    [
        ("caos, round 1", True, ()),
        ("caos, round 1, strict", True, ()),
        ("sp-caos, round 1", False, ()),
        ("sp-caos, round 1, hushed up", True, (2,)),
        ("sp-caos, round 1, a round on", False, ()),
        ("sp-caos, round 2", True, ()),
        ("sp-caos, round 2, blind arm", False, ()),
    ],
)
def test_when_a_member_gains_after_a_leak(case, gains, still_deviating):
    outlook = leaks.after_leak(LEAK, leaks.CASES[case])
    assert outlook.gain > 0.001 if gains else outlook.gain == pytest.approx(0, abs=EXACT)
    assert outlook.still_deviating == still_deviating


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "slip", [(Phase.REPORT, 1, False), (Phase.ACT, 2, False), (Phase.SHOW, 0, [True, False, False])]
)
def test_beliefs_under_which_another_agent_still_deviates_are_flagged(slip):
    game = Game(horizon=3, mechanism="sp-caos")
    beliefs = {2: Slip(game.compliant, 2, *slip)}
    with pytest.warns(UserWarning, match="agent 2 still deviates in round 2 or later"):
        assert audit_subgame(game, beliefs, from_round=2).still_deviating == (2,)
    assert audit_subgame(game, beliefs, from_round=3).still_deviating == ()
    assert audit_subgame(game, beliefs, from_round=2, seat=2).still_deviating == ()


def test_a_threat_that_is_never_carried_out_is_flagged_too():
    class Informer(Deviator):
        def deviate(self, view, memory, move):
            unseen = (view.shown[:, :1] == NOTHING) & (view.round == 1) & (view.phase is Phase.TELL)
            return Move(move.choice, move.recipients & ~unseen)

    game = Game(horizon=3)
    with pytest.warns(UserWarning, match="agent 1"):
        outlook = audit_subgame(game, {1: Informer(game.compliant)}, from_round=1)
    _, compliant, gain, _ = outlook
    assert (compliant, gain) == pytest.approx((exact_payoff(game, game.profile()), 0), abs=EXACT)


@pytest.mark.parametrize(
    "game",
    [
        Game(agents=3, horizon=3, prior=SURE, team="elimination", mechanism="sp-caos"),
        Game(agents=2, horizon=4, prior="uniform", arms=2, team="greedy", mechanism="sp-caos"),
    ],
)
def test_with_b_matched_nobody_gains_after_any_one_or_two_departures(game):
    for from_round in range(2, game.settings.horizon):
        assert audit_stories(game, from_round=from_round).over_matched_b == 0


def test_matching_b_removes_the_gain_from_a_late_leak_but_not_that_under_plain_caos(capsys):
    perfection.main(leaks.EXAMPLE, departures=1)
    assert capsys.readouterr().out.split()[-8:] == ["2", "39", "0", "0", "3", "78", "0.0091", "0"]
    assert audit_stories(LEAK, from_round=2, departures=1).over_matched_b > 0.001


@pytest.mark.parametrize(
    ("keys", "options", "cause"),
    [
        ({"team": "thompson"}, {}, "draw"),
        ({"mechanism": "solo"}, {}, "subclass of Caos"),
        ({"agents": 40}, {}, "1,000,000 stories"),
        ({}, {"from_round": 1}, "from_round"),
        ({}, {"departures": 0}, "departures"),
    ],
)
def test_stories_that_cannot_be_audited_are_refused(keys, options, cause):
    with pytest.raises(CaosError, match=cause):
        audit_stories(Game(horizon=3, **keys), **{"from_round": 2} | options)


def test_the_docs_show_what_the_script_prints(capsys):
    leaks.main()
    assert f"```text\n{capsys.readouterr().out}```" in (ROOT / "docs/findings.md").read_text()


@seeded(12)
@given(games("sp-caos", sizes=TINY), st.data())
def test_under_sp_caos_nobody_gains_after_any_one_departure_in_round_1(game, data):
    seats = st.integers(0, game.settings.agents - 1)
    beliefs = {data.draw(seats): Slip(game.compliant, *data.draw(slips(game, 1)))}
    outlook = audit_subgame(game, beliefs, from_round=2, seat=data.draw(seats))
    assert outlook.gain == pytest.approx(0, abs=EXACT)


def test_the_search_for_leaks_counts_its_games(capsys):
    leaks.main(search=2)
    assert "sp-caos, round 1 0 of 2" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"from_round": 0}, CaosError, "from_round"),
        ({"from_round": 5}, CaosError, "from_round"),
        ({"seat": 3}, CaosError, "seat"),
        ({"beliefs": {3: LEAK.compliant}}, CaosError, "seat"),
        ({"beliefs": {2: "liar"}}, CaosError, "forgery"),
        ({"beliefs": [LEAK.compliant]}, CaosError, "beliefs must map seats to policies"),
        ({"given": lambda view: view.told[:, 2]}, CaosError, "never happens"),
        ({"given": lambda view: view.told}, CaosError, "one boolean for each episode"),
        ({"max_worlds": 10}, TooLargeError, "limit is 10"),
    ],
)
def test_a_bad_question_is_refused(options, error, cause):
    with pytest.raises(error, match=cause):
        audit_subgame(LEAK, **{"beliefs": {}, "from_round": 2} | options)


class TellsOneOnce(Deviator):
    def deviate(self, view, memory, move):
        if (view.round, view.phase) == (1, Phase.TELL):
            return Move.send(np.arange(3) == 0)
        return move


def test_a_member_who_was_not_told_does_better_to_stay_a_round():
    game = Game(horizon=4)
    beliefs = {2: TellsOneOnce(game.compliant)}
    outlook = audit_subgame(
        game, beliefs, seat=1, from_round=2, given=lambda view: view.totals[:, 0] == 0
    )
    assert outlook.gain > 0.01
    assert outlook.still_deviating == ()
