"""Several seats who act as one."""

import json

import numpy as np
import pytest
from hypothesis import given
from typer.testing import CliRunner

from caos_agents import Game
from caos_agents.audit import audit, best_response, exact_payoff, solve
from caos_agents.cli import app
from caos_env import CaosError, TooLargeError
from theorems.small_games import games, seeded


def payoffs(game, seats, policy):
    profile = game.profile(dict.fromkeys(seats, policy))
    return np.array([exact_payoff(game, profile, seat) for seat in range(game.settings.agents)])


@pytest.mark.parametrize("keys", [{}, {"mechanism": "sp-caos", "prior": "uniform", "horizon": 4}])
def test_when_all_join_they_earn_first_best(keys):
    game = Game(**keys)
    best = best_response(game, [0, 1, 2])
    assert best.value == pytest.approx(solve(game, ["first_best"])["first_best"], abs=1e-10)
    assert payoffs(game, range(3), best.policy).mean() == pytest.approx(best.value, abs=1e-10)


@seeded(5)
@given(games("caos", "rewards-first", "informal", sizes=[(3, 2, 3)]))
def test_a_pair_earns_its_value_and_no_less_than_listing_every_history_finds(game):
    game = game.replace(relay="off") if game.settings.relay == "step" else game
    best = best_response(game, [0, 2])
    assert best.value == pytest.approx(
        best_response(game, [0, 2], shortcuts=False).value, abs=1e-10
    )
    assert payoffs(game, [0, 2], best.policy)[[0, 2]].mean() == pytest.approx(best.value, abs=1e-10)
    assert best.value > payoffs(game, [], None)[[0, 2]].mean() - 1e-10


def test_a_pact_needs_different_seats_and_a_small_game():
    with pytest.raises(CaosError, match="none twice"):
        best_response(Game(), [1, 1])
    with pytest.raises(TooLargeError):
        best_response(Game(agents=6), [0, 1, 2])


def test_the_audit_of_a_pair_gives_every_seats_exact_gain_and_the_cheat():
    found = audit(Game(), together="1,0", probes="exact")
    assert (found.verdict, found.together, found.all_gain) == ("exploitable", (0, 1), True)
    assert found.best.gain == pytest.approx(0.187105, abs=1e-6)
    gains = payoffs(found.game, [0, 1], found.best.policy) - found.compliant
    assert [each.value for each in found.best.by_seat] == pytest.approx(gains, abs=1e-10)
    assert all(each.low == each.high for each in found.best.by_seat)
    assert found.cheat[0].startswith("round 1: agent 1 pulls arm 1 instead of arm 0, and the pact")


@pytest.mark.parametrize(
    "keys",
    [
        {"team": "elimination", "mechanism": "sp-caos"},
        {"team": "thompson", "prior": "uniform"},
        {"mechanism": "always-share"},
        {"tell_cost": 0.01},
        {"loss": 0.2, "relay": "off"},
    ],
    ids=str,
)
def test_the_members_gains_and_the_departures_worths_add_up_to_the_pacts(keys):
    found = audit(Game(arms=2, horizon=3, **keys), together=[0, 2], probes="exact")
    first, _, last = (each.value for each in found.best.by_seat)
    assert found.best.gain > 1e-4
    assert (first + last) / 2 == pytest.approx(found.best.gain, abs=1e-10)
    assert sum(each.worth for each in found.departures) == pytest.approx(found.best.gain, abs=1e-10)


def test_a_pair_that_breaks_away_earns_its_own_first_best_and_leaves_the_third_alone():
    found = audit(Game(horizon=3), together=[0, 1], probes="scripted")
    (away,) = (probe for probe in found.probes if probe.name == "break-away")
    assert away.payoff == pytest.approx(solve(Game(agents=2, horizon=3))["first_best"])
    assert found.compliant + away.by_seat[2].value == pytest.approx(found.solo)
    assert found.split[-1].startswith("An outsider can be hurt: break-away")


def test_a_best_response_that_leaves_a_member_out_proves_nothing_about_both_gaining():
    prior = {"kind": "beta", "alpha": [1, 3], "beta": [1, 2]}
    found = audit(Game(team="first-best", prior=prior, horizon=4), together=[0, 1], probes="exact")
    assert found.verdict == "exploitable"
    assert found.best.by_seat[0].value < 0 < found.best.by_seat[1].value
    assert found.all_gain is None
    assert "doesn't help agent 0. Another deviation might" in found.split[0]


def test_only_an_exact_search_says_that_no_deviation_helps_every_member():
    game = Game(team="first-best", horizon=3)
    proved, tried = (audit(game, together=[0, 1], probes=kind) for kind in ("exact", "scripted"))
    assert (proved.verdict, proved.all_gain) == ("equilibrium", False)
    assert (tried.verdict, tried.all_gain) == ("none-found", None)


def test_simulated_gains_cover_the_exact_ones_in_every_seat():
    game, options = (
        Game(arms=2, horizon=3, tell_cost=0.01),
        {"together": [1, 2], "probes": "scripted"},
    )
    exact = audit(game, **options)
    simulated = audit(game, scoring="simulation", episodes=2_000, **options)
    for truth, probe in zip(exact.probes, simulated.probes, strict=True):
        assert truth.exact
        assert not probe.exact
        assert probe.low < truth.gain < probe.high
        assert all(
            a.low < b.value < a.high for a, b in zip(probe.by_seat, truth.by_seat, strict=True)
        )


def test_the_bound_on_one_agents_gain_is_not_claimed_for_a_pact():
    game = Game(prior="gaussian", arms=2, horizon=3, approximate=True)
    found = audit(game, together="all", probes="scripted", episodes=200)
    assert found.epsilon["high"] is None
    assert len(found.best.by_seat) == 3


def test_the_command_gives_the_members_means_and_first_best_for_all():
    flags = "audit --together all --team elimination --horizon 3 --probes exact --json"
    document = json.loads(CliRunner().invoke(app, flags.split()).stdout)
    values = solve(Game(team="elimination", horizon=3))
    assert document["together"] == [0, 1, 2]
    assert document["compliant"] == pytest.approx(np.mean(values["caos"]))
    assert document["probes"][0]["payoff"] == pytest.approx(values["first_best"])
    assert [each["seat"] for each in document["by_seat"]] == [0, 1, 2]


def test_a_pact_of_one_is_a_seat():
    game = Game(mechanism="rewards-first", horizon=3)
    one, seat = (audit(game, probes="exact", **who) for who in ({"together": "2"}, {"seat": 2}))
    assert one.to_dict() == seat.to_dict()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"together": "0,0"}, "different seats"),
        ({"together": ""}, "different seats"),
        ({"together": "0,x"}, "whole number"),
        ({"together": [0, 3]}, "at most 2"),
        ({"together": 1}, "must be a list"),
        ({"together": [0, 1], "seat": 0}, "keep one"),
    ],
)
def test_a_bad_pact_is_refused(options, cause):
    with pytest.raises(CaosError, match=cause):
        audit(**options)


@pytest.mark.parametrize("who", [{"seat": 0}, {"together": [0, 2]}, {"together": "all"}])
def test_a_pacts_policy_cannot_spy_from_other_seats(who):
    game = Game(horizon=3)
    with pytest.raises(CaosError, match="must sit in seats 0 and 1"):
        audit(game, deviators=[best_response(game, [0, 1]).policy], **who)
