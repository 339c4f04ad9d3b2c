"""Every audit ends with a range, and says how far its verdict goes."""

import pytest

from audit.forgiving import TitForTat
from caos_agents import Game
from caos_agents.audit import BestResponse, audit, audit_seats, exact_payoff, proofs
from caos_agents.audit.auditing import Interrupted
from caos_agents.audit.ranges import span
from caos_agents.plain import PlainCaos
from caos_agents.scripted import Caos, Deviator

FORGIVING = Game(mechanism=TitForTat, efficient=True)
#: From a separate search in floating point.
TRUE_GAIN = 0.003623503116


@pytest.mark.parametrize("budget", [1, 20_000])
def test_bounds_runs_where_exact_does_not_fit_and_holds_the_gain(budget):
    found = audit(FORGIVING, probes="exact,bounds", max_worlds=budget, episodes=500, brief=True)
    (probe,) = found.probes
    assert probe.kind == "bounds"
    assert found.epsilon["low"] - 1e-9 <= TRUE_GAIN <= found.epsilon["high"] == probe.ceiling
    assert found.verdict != "equilibrium"
    earned = exact_payoff(FORGIVING, found.seated(probe.policy)) - 4.50957943016
    assert probe.low - 1e-9 <= earned <= probe.high + 1e-9
    assert found.missable is None or found.missable <= found.epsilon["high"]


@pytest.mark.parametrize(
    ("keys", "verdict"), [({}, "equilibrium"), ({"mechanism": "rewards-first"}, "exploitable")]
)
def test_a_floor_above_the_tie_or_a_ceiling_at_it_is_a_verdict(keys, verdict):
    exact, bounded = (audit(Game(horizon=4, **keys), probes=kind) for kind in ("exact", "bounds"))
    assert exact.verdict == bounded.verdict == verdict
    assert bounded.epsilon == pytest.approx(exact.epsilon, abs=1e-9)
    assert exact.epsilon["low"] == exact.epsilon["high"] == exact.best.gain
    worth = exact.compliant - exact.solo
    assert exact.to_dict()["epsilon_share"]["high"] == pytest.approx(exact.best.gain / worth)


def test_without_a_search_the_range_is_loose_but_true():
    game = Game(mechanism="no-stopping", horizon=4)
    loose, truth = audit(game, probes="scripted").epsilon, audit(game, probes="exact").best.gain
    assert 0 < loose["low"] <= truth + 1e-9 < loose["high"] < 4 * 0.9


def test_bounds_refuses_no_game_and_says_when_it_could_not_search():
    game = Game(prior="gaussian", arms=2, horizon=3, approximate=True)
    found = audit(game, probes="bounds", episodes=200)
    assert found.verdict == "none-found"
    assert "bounds probe was left out" in " ".join(found.notes)


def test_a_printed_range_is_rounded_outward():
    assert span({"low": 0.0016289, "high": 0.0088011}) == "0.00162 to 0.00881"
    assert span({"low": 0.0, "high": 12.341}, "%") == "0% to 1,240%"
    assert span({"low": 0.25, "high": None}) == "at least 0.25"


class Favourite(PlainCaos):
    def tell(self, view, memory):
        return super().tell(view, memory) | ({2} & memory.coalition)


@pytest.mark.parametrize(
    "keys", [{"mechanism": Favourite}, {"team": "elimination"}], ids=["mechanism", "team"]
)
def test_an_equilibrium_of_one_seat_says_so_where_the_seats_may_differ(keys):
    game = Game(horizon=3, **keys)
    found = audit(game, probes="exact")
    assert found.verdict == "equilibrium"
    assert found.notes[0].startswith("This verdict is about seat 0 only")
    assert found.provisos == found.notes[:1]
    assert not audit_seats(game, probes="exact", brief=True)[0].provisos


def test_an_equilibrium_without_cooperation_says_so():
    assert not audit("small-v0", probes="exact").provisos
    found = audit({"mechanism": "solo", "horizon": 3}, probes="exact")
    assert (found.verdict, found.epsilon_share) == ("equilibrium", None)
    assert "no more than playing alone" in found.provisos[0]


class Mine(Caos):
    def show_to(self, view, memory):
        return memory.coalition.copy()


def test_a_users_equilibrium_is_checked_without_promises_or_says_what_it_relies_on(monkeypatch):
    small = Game(mechanism=Mine, agents=2, horizon=3)
    assert not audit(small, probes="exact").notes
    assert "without promises" in audit(small.replace(horizon=16), probes="exact").notes[0]
    monkeypatch.setattr(proofs, "best_response", lambda *_, **__: BestResponse(9.0, None))
    with pytest.raises(RuntimeError, match="no verdict is given"):
        audit(small, probes="exact")


class CtrlC(Deviator):
    def deviate(self, view, memory, move):
        raise KeyboardInterrupt


def test_an_interrupted_audit_keeps_the_finished_probes():
    with pytest.raises(KeyboardInterrupt) as stop:
        audit(Game(horizon=3), probes="scripted,exact", deviators=[CtrlC])
    assert isinstance(stop.value, Interrupted)
    (found,) = stop.value.audits
    assert [probe.name for probe in found.probes] == found.game.deviator_names()
    assert found.verdict == "none-found"
