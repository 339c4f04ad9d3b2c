import json

import numpy as np
import pytest

import caos_env
from caos_agents import Game
from caos_agents.audit import best_response, exact_payoff, solve
from caos_agents.comparing import score, score_to_dict
from caos_agents.scenarios import admit
from caos_env import TooLargeError

GAME = Game(agents=2, horizon=3)
PARTS = caos_env.Observations(GAME.settings).parts


def opener(first):
    """Knows no protocol: a fixed arm, then the best-looking arm from there on, and tells all."""

    def act(seen):
        means = np.roll(seen["observation"][:, PARTS["posterior_means"]], -first, axis=1)
        return np.where(seen["action_mask"][:, 0], (means.argmax(axis=1) + first) % 3, 4)

    return admit(GAME, act, batched=True)


@pytest.fixture(scope="module")
def openers():
    return [score_to_dict(score(GAME, opener(first), name="opener")) for first in (0, 1)]


def among(document, background):
    return next(row for row in document["rows"] if row["background"] == background)


def test_the_first_arm_moves_the_backgrounds_but_not_the_headline(openers):
    zero, one = openers
    assert zero["headline"] == pytest.approx(one["headline"], abs=1e-9)
    assert among(zero, "caos")["score"] > among(one, "caos")["score"] + 0.5
    assert [each["first_arm"]["as_asked"] for each in openers] == [1, 0]
    assert zero["first_arm"]["rows"][0]["asked"] == among(zero, "caos")["score"]
    assert one["first_arm"]["rows"][0]["next"] == among(one, "caos")["score"]


def test_the_headline_is_the_seats_mean_and_the_worst_seat():
    lineup = [opener(0), admit(GAME, "leave-early")]
    found, values = score(GAME, lineup).attrs["headline"], solve(GAME)
    payoffs = np.array([exact_payoff(GAME, lineup, seat, shortcuts=False) for seat in range(2)])
    gains = [best_response(GAME, seat, policies=lineup).value for seat in range(2)] - payoffs
    welfare = (payoffs.mean() - values["solo"]) / (values["first_best"] - values["solo"])
    assert gains[1] > gains[0] + 0.01
    assert found["welfare"] == pytest.approx(welfare)
    assert [found["exploitability_low"], found["exploitability_high"]] == pytest.approx(
        [gains[1]] * 2
    )


def test_the_landmarks_are_where_the_paper_puts_them(openers):
    marks = {each["name"]: each for each in json.loads(json.dumps(openers[0]))["landmarks"]}
    assert marks["solo"]["welfare"] == 0 < marks["caos"]["welfare"]
    assert marks["caos"]["welfare"] < marks["caos, first-best team"]["welfare"] <= 1
    assert marks["always-share"]["exploitability_low"] > 0.01
    assert marks["caos"]["exploitability_high"] == marks["solo"]["exploitability_high"] == 0


def test_caos_punishes_one_who_departs_and_an_opener_does_not(openers):
    punished, spared = score(GAME).attrs, openers[0]
    assert spared["telling"] == [[None, 1], [1, None]]
    assert [row["told"] for row in spared["departures"]] == [1, 1, 1]
    assert spared["departures"][2]["gain"] > 0.01
    usual, silent, straying = punished["departures"]
    assert usual["told"] >= silent["told"] > straying["told"] == 0
    assert straying["gain"] < 0 == usual["gain"]
    assert (among(spared, "loners")["tells"], among(spared, "loners")["told"]) == (1, 0)


def test_a_starred_score_is_no_better_than_the_audits_floor_allows(openers):
    starved = score_to_dict(score(GAME, opener(0), max_worlds=300))
    copies, gain = among(starved, "copies"), openers[0]["headline"]["exploitability_low"]
    low, high = (starved["headline"][f"exploitability_{end}"] for end in ("low", "high"))
    assert 0 < low <= gain + 1e-9 <= high + 2e-9
    assert not copies["best_exact"]
    assert copies["best"] >= copies["payoff"] + low - 1e-9


def test_a_game_with_no_first_best_or_no_telling_still_has_a_headline():
    game = Game(agents=2, horizon=1, prior="gaussian", arms=2, approximate=True)
    found = score_to_dict(score(game, episodes=100, effort="none"))
    assert found["headline"]["welfare"] is None
    assert "no first-best" in found["headline"]["note"]
    assert json.dumps(found, allow_nan=False)


def test_a_table_too_large_to_score_is_refused_at_once():
    with pytest.raises(TooLargeError, match="at most 100 agents"):
        score(Game(agents=1000, horizon=1))
