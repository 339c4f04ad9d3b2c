"""What relays are worth, as docs/findings.md reports it."""

import pytest
from hypothesis import given

from caos_agents.audit import best_response, exact_payoff
from caos_agents.gamefile import load_game
from caos_env import CaosError
from theorems.programs import ROOT, script
from theorems.small_games import EXACT, games, oer_values, seeded

search = script("search_games")


@pytest.mark.parametrize(
    ("keys", "gain"),
    [({}, 0.0001526151), ({"mechanism": "caos"}, 0), ({"mechanism": "caos", "relay": "off"}, 0)],
)
def test_an_eviction_pays_under_exclude_alone(keys, gain):
    game = load_game(ROOT / "examples" / "eviction.toml", **keys)
    found = best_response(game).value - exact_payoff(game, game.profile())
    assert found == pytest.approx(gain, abs=EXACT)


@seeded(10)
@given(games("caos", sizes=[(3, 2, 4), (3, 3, 3), (4, 2, 3)]))
def test_caos_is_a_nash_equilibrium_without_relays(game):
    game = game.replace(relay="off")
    assert best_response(game, 1).value == pytest.approx(oer_values(game)[1], abs=EXACT)


@pytest.mark.parametrize(("mechanism", "found"), [("rewards-first", True), ("caos", False)])
def test_the_search_reports_gains_where_there_are_some(mechanism, found, capsys):
    search.main(mechanism, "off", games=6)
    output = capsys.readouterr().out
    assert "Audited:" in output
    assert ("pulls arm" in output) == found


def test_the_search_refuses_a_mechanism_whose_payoff_it_would_get_wrong():
    with pytest.raises(CaosError, match="no-stopping"):
        search.main("no-stopping")


@pytest.mark.parametrize(("mechanism", "found"), [("exclude", True), ("informal", False)])
def test_the_eviction_games_tell_informal_from_exclude(mechanism, found, capsys):
    search.main(mechanism, games=3, family="eviction")
    assert ("instead of agents" in capsys.readouterr().out) == found
