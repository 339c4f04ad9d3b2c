"""Audits of line-ups other than the mechanism's."""

import random

import numpy as np
import pytest

from caos_agents import Game
from caos_agents.admission import admit
from caos_agents.audit import audit, audit_seats, best_response, exact_payoff, explain
from caos_agents.experiments import load_results, report, save_audit
from caos_agents.scenarios import mixture
from caos_env import CaosError

GAME = Game(horizon=3)
PAIR = Game(agents=2, arms=2, horizon=2)


def test_a_line_up_of_one_mechanism_is_audited_as_that_mechanism_is():
    among = audit(GAME, among="always-share", probes="exact")
    itself = audit(GAME.replace(mechanism="always-share"), probes="exact")
    assert among.compliant == pytest.approx(itself.compliant, abs=1e-12)
    assert among.epsilon == pytest.approx(itself.epsilon, abs=1e-12)
    assert (among.cheat, among.trick) == (itself.cheat, itself.trick)
    assert among.to_dict()["among"] == ["always-share"] * 3


@pytest.mark.parametrize("among", [["solo", "compliant", "caos"], {0: "solo"}], ids=str)
def test_the_gain_is_over_her_own_entry(among):
    found = audit(GAME, among=among, probes="scripted,exact")
    worth = exact_payoff(GAME, GAME.profile()) - found.solo
    assert found.compliant == pytest.approx(found.solo)
    assert found.epsilon == pytest.approx({"low": worth, "high": worth})
    assert {probe.name: probe.gain for probe in found.probes}["compliant"] == pytest.approx(worth)
    assert sum(each.worth for each in found.departures) == pytest.approx(worth)


def uniformly(seen):
    return seen["action_mask"] / seen["action_mask"].sum()


def rolls_dice(seen):
    return int(random.choice(np.flatnonzero(seen["action_mask"])))


def test_a_policy_that_samples_has_a_range_and_its_probabilities_an_exact_gain():
    random.seed(0)
    exact = audit(PAIR, among=uniformly, probes="exact", episodes=100)
    assert sum(each.worth for each in exact.departures) == pytest.approx(exact.best.gain)
    blind = audit(PAIR, among=rolls_dice, probes="scripted,exact,bounds", episodes=100, brief=True)
    assert blind.epsilon["low"] <= exact.best.gain <= blind.epsilon["high"]
    assert blind.verdict != "equilibrium"


def test_a_pact_that_samples_is_audited_and_explained():
    game = Game(arms=2, horizon=2)
    among = {0: uniformly, 1: uniformly}
    found = audit(game, among=among, together=[0, 1], probes="scripted", episodes=100)
    assert found.verdict == "exploitable"
    assert found.trick


def test_a_mixture_is_a_target_like_any_other():
    among = {1: mixture([("always-share", 1), ("solo", 1)])}
    game = Game(agents=2, horizon=3)
    found = audit(game, among=among, probes="exact")
    assert found.best.payoff == pytest.approx(best_response(game, policies=found.seated()).value)
    told = explain(game, found.best, among=among)
    assert sum(each.worth for each in told) == pytest.approx(found.best.gain)


def test_a_mixed_line_up_has_a_verdict_for_each_seat():
    among = ["compliant", "compliant", "ride-free"]
    assert "different policies" in audit(GAME, among=among, probes="exact").provisos[0]
    audits = audit_seats(GAME, among={2: "leave-early"}, probes="exact", brief=True)
    assert audits[2].verdict == "exploitable"
    assert not audits[2].departures


def test_a_line_up_that_does_not_fit_is_refused():
    with pytest.raises(CaosError, match="2 policies for 3 agents"):
        audit(GAME, among=["solo", "solo"])
    with pytest.raises(CaosError, match="arms"):
        audit(GAME, among=admit(GAME.replace(arms=2), "caos"))


def test_the_report_gives_the_range_and_the_trick(tmp_path):
    found = audit(GAME, among="always-share", probes="bounds")
    save_audit(tmp_path, found)
    assert load_results(tmp_path).epsilon_high.tolist() == [found.epsilon["high"]]
    page = report(tmp_path).read_text()
    assert "Best possible gain" in page
    assert found.trick[0] in page


def test_a_range_that_rests_on_simulation_says_so_and_its_shares_allow_for_the_error():
    game = Game(mechanism="rewards-first", loss=0.01)
    found = audit(game, probes="scripted", scoring="simulation", episodes=5_000, brief=True)
    assert sum("has 95% confidence" in note for note in found.notes) == 2
    _, least, most = (each - found.solo for each in found.intervals["compliant"])
    low, high = found.epsilon["low"] / most, found.epsilon["high"] / least
    assert found.epsilon_share == pytest.approx({"low": low, "high": high})
    small = game.replace(horizon=3, loss=0)
    assert not any("95%" in note for note in audit(small, probes="scripted", brief=True).notes)
