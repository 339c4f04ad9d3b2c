import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from caos_agents import Game
from caos_agents.audit import Probe, audit, audit_seats, compare, explain, solve
from caos_agents.audit.options import Options
from caos_agents.audit.power import measured_power
from caos_agents.cli import app
from caos_agents.scripted import Caos, Deviator
from caos_env import CaosError, Move, Phase, TooLargeError

SMALL = {"horizon": 4}
FEEBLE = {"steps": 1, "seeds": 1, "warm_start": False}


def test_only_an_exact_best_response_says_equilibrium():
    assert audit(Game(**SMALL), probes="scripted,exact").verdict == "equilibrium"
    assert audit(Game(**SMALL), probes="scripted").verdict == "none-found"


def test_a_profitable_cheat_is_put_into_words():
    found = audit(Game(mechanism="rewards-first"), probes=["scripted", "exact"])
    assert (found.verdict, found.best.kind) == ("exploitable", "exact")
    assert found.cheat[0].startswith("round 1: pulls arm 1 instead of arm 0, and still hears both")
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["cheat"] == found.cheat


def test_a_simulated_cheat_is_explained_by_simulation():
    game = Game(mechanism="rewards-first", **SMALL)
    found = audit(game, probes="scripted", scoring="simulation", episodes=20_000)
    assert not found.departures[0].exact
    assert found.departures[0].worth == pytest.approx(0.1204, abs=0.01)


def test_the_other_probes_run_where_the_exact_one_does_not_fit():
    found = audit(Game(**SMALL), probes="scripted,exact", max_worlds=100, episodes=1_000)
    assert {probe.kind for probe in found.probes} == {"scripted"}
    assert "exact probe was left out" in found.notes[0]
    with pytest.raises(TooLargeError):
        audit(Game(**SMALL), probes="exact", max_worlds=100)


def test_intervals_on_the_default_game_are_no_wider_than_five_thousandths():
    found = audit(probes="scripted", scoring="simulation")
    assert all(0 < probe.high - probe.low <= 0.01 for probe in found.probes)


@pytest.fixture(scope="module")
def simulated_audits():
    game = Game(prior="uniform", arms=2, team="thompson", **SMALL)
    options = {"probes": "scripted", "scoring": "simulation", "episodes": 1_000}
    exact = audit(game, probes="scripted", scoring="exact")
    return exact, [audit(game, seed=seed, **options) for seed in range(200)]


def test_at_most_one_simulated_audit_of_caos_in_twenty_cries_wolf(simulated_audits):
    assert sum(found.verdict == "exploitable" for found in simulated_audits[1]) <= 10


def test_all_the_intervals_of_an_audit_cover_the_exact_gains_together(simulated_audits):
    exact, audits = simulated_audits
    pairs = [zip(exact.probes, found.probes, strict=True) for found in audits]
    covered = [all(p.low <= truth.gain <= p.high for truth, p in each) for each in pairs]
    assert sum(covered) >= 190


def test_asymmetric_teams_treat_seats_differently():
    audits = audit_seats(Game(team="elimination", **SMALL), probes="exact")
    assert [found.seat for found in audits] == [0, 1, 2]
    assert audits[0].compliant > audits[2].compliant + 1e-3


def test_a_weak_learner_is_called_weak_and_fails_its_controls():
    found = audit(Game(horizon=3), probes="learned", controls=True, **FEEBLE)
    assert found.verdict == "none-found"
    assert "too weak" in found.notes[-1]
    controls = {each.mechanism: each for each in found.power.controls}
    assert controls.keys() == {"rewards-first", "no-stopping", "always-share"}
    assert controls["rewards-first"].exact
    assert controls["rewards-first"].recovered < 0.5


def test_a_learner_far_below_her_own_policy_is_said_to_have_failed():
    flags = "--horizon 4 --among always-share --among always-share --among exploit-once --seat 2"
    line = f"audit {flags} --mechanism rewards-first --probes learned --steps 1 --warm-start"
    text = CliRunner().invoke(app, line.split()).stdout
    assert "warm start failed" in text
    assert "came within" not in text


def test_a_ceiling_under_the_largest_plant_makes_planting_pointless():
    game, options = Game(horizon=3), {"steps": 1, "warm_start": True}
    bounded = Probe("bounds", "best-found", 0, 0, 0, 0, True, game.compliant, ceiling=0.001)
    found = audit(game, probes="learned", brief=True, **options)
    found = replace(found, probes=[*found.probes, bounded])
    assert found.verdict == "none-found"
    assert measured_power(found, Options(**options), []).planted == []


def test_being_handed_compliance_does_not_pass_for_power():
    found = audit(Game(horizon=3), probes="learned", steps=1, warm_start=True)
    assert max(found.power.shortfalls.values()) < 1e-3
    assert "too weak" in found.notes[-1]
    assert 0 < found.missable == found.epsilon["high"] <= 3 * 0.9 - found.compliant


def test_silence_is_worth_the_smallest_planted_gain_that_was_found():
    found = audit(Game(horizon=3), probes="learned", steps=20_000, warm_start=True)
    recovered = [each.gain for each in found.power.planted if each.recovered > 0.5]
    assert found.verdict == "none-found"
    assert not found.power.weak
    assert found.missable in recovered
    assert found.to_dict()["missable"] < 0.04 * (3 * 0.9 - found.compliant)
    assert found.notes[-1].startswith(f"A gain below {found.missable:.3g} could have been missed")


def test_without_a_learner_any_possible_gain_could_have_been_missed():
    found = audit(Game(**SMALL), probes="scripted")
    assert 0 < found.missable == found.epsilon["high"] <= 4 * 0.9 - found.compliant
    assert f"up to {found.missable:.3g}" in found.notes[0] in found._repr_html_()
    assert audit(Game(**SMALL), probes="exact").missable is None


class Fickle(Caos):
    """Ignores a cheat on a low draw, and doesn't declare that cut."""

    def tell_to(self, view, memory):
        return super().tell_to(view, memory) | memory.coalition & (view.draws < 0.1)[:, None]


class Declared(Fickle):
    def cuts(self, view, memory):
        return np.column_stack([super().cuts(view, memory), np.full(view.episodes, 0.1)])


class Patient(Caos):
    """Counts the rounds in which somebody didn't comply, and leaves at the second."""

    def start(self, seat, episodes):
        memory = super().start(seat, episodes)
        memory.lapses = np.zeros(episodes, int)
        return memory

    def carry_on_with(self, view, memory):
        memory.lapses = memory.lapses + (memory.coalition & ~self.complied(view, memory)).any(1)
        return memory.coalition & (memory.lapses < 2)[:, None]


@pytest.mark.parametrize(
    ("keys", "blind"),
    [
        ({"mechanism": Fickle}, ["the public draw"]),
        ({"mechanism": Declared}, []),
        ({"mechanism": Patient}, ["the mechanism's own memory"]),
        ({"mechanism": "sp-caos", "team": "thompson"}, []),
    ],
)
def test_an_audit_says_what_the_learner_was_blind_to(keys, blind):
    options = {"steps": 1, "warm_start": True, "scoring": "simulation", "episodes": 200}
    found = audit(Game(horizon=3, **keys), probes="learned", **options)
    assert [each.split(",")[0] for each in found.power.blind_to] == blind
    warnings = [note for note in found.notes if "blind" in note]
    assert [note.split("blind to ")[1].split(",")[0] for note in warnings] == blind


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seat": 3}, "seat must be at most 2"),
        ({"probes": "exakt"}, "did you mean 'exact'"),
        ({"probes": []}, "probes is empty"),
        ({"step": 5}, "did you mean 'steps'"),
        ({"probes": "scripted", "controls": True}, "need the learned probe"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(CaosError, match=message):
        audit(**options)


def test_compare_puts_policies_on_the_same_luck():
    table = compare(Game(), ["solo", "ride-free"], episodes=50_000).set_index("policy")
    assert list(table.index) == ["caos", "solo", "ride-free"]
    assert table.gain_low["solo"] < 4.214954666666666 - 4.509579430160369 < table.gain_high["solo"]
    assert table.payoff["caos"] + table.regret["caos"] == pytest.approx(6 * 0.9)
    assert table.gain["ride-free"] == 0


def test_compare_is_exact_where_the_tree_is_small():
    table = compare(Game(), ["solo"])
    assert table.exact.all()
    assert list(table.payoff) == pytest.approx([4.509579430160369, 4.214954666666666], abs=1e-9)
    assert list(table.regret + table.payoff) == pytest.approx([6 * 0.9] * 2)
    large = compare(Game(agents=20, horizon=2, efficient=True, loss=0.1), ["always-share"])
    assert not large.exact.any()
    assert (large.payoff_low < large.payoff_high).all()


@pytest.mark.parametrize(
    "keys",
    [
        {"prior": "uniform", "arms": 2, "horizon": 12, "mechanism": "rewards-first"},
        {"horizon": 8, "relay": "off", "team": "elimination"},
        {"horizon": 5, "mechanism": "sp-caos", "approximate": True},
    ],
)
def test_ending_an_episode_at_b_biases_no_gain(keys):
    game, cheats = Game(**keys), ["exploit-once", "tell-some", "leave-early"]
    simulated, exact = (
        audit(game, probes="scripted", **options).probes
        for options in ({"scoring": "simulation", "episodes": 20_000}, {"scoring": "exact"})
    )
    for probe, truth in zip(simulated, exact, strict=True):
        assert probe.low <= truth.gain <= probe.high, probe.name
        assert probe.name not in cheats or probe.high - probe.low < 0.1


def test_under_loss_complying_earns_what_play_gives_and_not_what_the_planner_hopes():
    game = Game(horizon=3, loss=0.3)
    exact = audit(game, probes="scripted").compliant
    options = {"probes": "scripted", "scoring": "simulation", "episodes": 5_000}
    interval = audit(game, **options).intervals["compliant"]
    assert interval.low < exact < interval.high < solve(game, ["caos"])["caos"][0]


def test_a_cheat_who_saves_the_cost_of_telling_is_told_so():
    found = audit(Game(agents=2, horizon=3, tell_cost=0.005), probes="exact")
    assert sum(each.worth for each in found.departures) == pytest.approx(found.best.gain)
    assert "round 1: tells nobody instead of agent 1, which saves 0.005" in found.cheat[0]


def test_a_message_withheld_after_the_last_pull_is_a_departure_where_telling_costs():
    class Thrifty(Deviator):
        def deviate(self, view, memory, move):
            return Move() if (view.round, view.phase) == (3, Phase.TELL) else move

    game = Game(horizon=3, tell_cost=0.01, mechanism="always-share")
    (departure,) = explain(game, game.deviator(Thrifty))
    assert departure.description.endswith("instead of agents 1 and 2, which saves 0.02")
    assert (departure.round, departure.frequency, departure.worth) == pytest.approx((3, 1, 0.02))
