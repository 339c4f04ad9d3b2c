"""A transcript tells a lost message from one never sent, and blames nobody for it."""

from pathlib import Path

import pytest

from caos_agents.game import Game
from caos_agents.transcripts import verify
from transcripts.test_tampering import find, resealed

GAME = Game(mechanism="always-share", horizon=2, tell_cost=0.25, loss=0.4)


@pytest.mark.parametrize("mechanism", ["caos", "sp-caos", "informal", "broadcast"])
def test_nobody_is_blamed_for_a_loss_or_for_leaving_over_it(desk, mechanism):
    for seed in range(3):
        desk.play(Game(mechanism=mechanism, relay="step", horizon=3, loss=0.5), seed=seed)
        result = desk.verify()
        assert (result.ok, result.replayed, result.departures) == (True, True, ())
        assert result.lost > 0


def test_silence_is_a_departure_even_where_the_message_would_have_been_lost(desk):
    game = Game(mechanism="always-share", horizon=1, loss=1)
    lines = desk.play(game, {2: game.deviator("show-dont-tell")})
    tells = [(each["agent"], each["to"], each["lost"]) for each in lines if each["type"] == "tell"]
    assert tells == [(0, [1, 2], [1, 2]), (1, [0, 2], [0, 2])]
    result = desk.verify()
    assert [(each.agent, each.phase) for each in result.departures] == [(2, "tell")]
    assert result.lost == 6 + 4  # Six shows, and four tells with their relays.


@pytest.mark.parametrize("type", ["show", "tell", "relay"])
def test_the_key_holder_can_neither_invent_a_loss_nor_hide_one(desk, type):
    for agent in range(3):
        lines = desk.play(GAME)
        line = find(lines, type, agent=agent)
        line["lost"] = [] if line["lost"] else line["to"][:1]
        assert not desk.verify(resealed(lines, desk.private_key)).ok


def test_the_key_holder_cannot_misstate_a_cost(desk):
    lines = desk.play(GAME)
    line = find(lines, "tell")
    assert line["cost"] == 0.5
    line["cost"] = 0
    assert desk.verify(resealed(lines, desk.private_key)).line == line["line"]


def test_only_a_game_with_frictions_is_written_in_version_2(desk):
    assert desk.play(GAME.replace(tell_cost=0, loss=0))[0]["version"] == 1
    assert "lost" not in desk.verify().to_dict()
    lines = desk.play(GAME)
    assert lines[0]["version"] == 2
    lines[0]["version"] = 1
    assert "version 2" in desk.verify(resealed(lines, desk.private_key)).problem


def test_the_sample_of_version_2_still_verifies():
    key = "03a107bff3ce10be1d70dd18e74bc09967e4d6309ba50d5f1ddc8664125531b8"
    result = verify(Path(__file__).parents[1] / "data/transcript-v2.jsonl", key=key)
    assert (result.problem, result.receipts, result.departures) == (None, 18, ())
    assert (result.game["tell_cost"], result.game["loss"], result.lost) == (0.01, 0.1, 2)
