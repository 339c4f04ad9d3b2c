"""The shortcuts that reach long games give what listing every history gives."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from caos_agents import Game
from caos_agents.audit import audit, best_response, estimate, exact_payoff, explain, simulate
from caos_agents.scripted import Caos, Mechanism, Memory
from caos_env import Move, Phase, TooLargeError
from theorems.small_games import TINY, games, seeded

DATA = Path(__file__).parents[1] / "data"
LONG, LAWS = (json.loads((DATA / f"{name}-gains.json").read_text()) for name in ("long", "law"))
MECHANISMS = ("caos", "sp-caos", "informal", "exclude", "rewards-first", "no-stopping")
#: Far too few to list one agent's histories in the long games below.
FEW_WORLDS = 1_000_000


def twins_agree(game, seat):
    plain = best_response(game, seat, shortcuts=False).value
    complying = exact_payoff(game, game.profile(), seat, shortcuts=False)
    assert exact_payoff(game, game.profile(), seat) == pytest.approx(complying, abs=1e-10)
    # With an object for each seat, the search can't take them for one mechanism.
    strangers = [game.mechanism(game.planner) for _ in game.profile()]
    for best in (best_response(game, seat), best_response(game, seat, policies=strangers)):
        assert best.value == pytest.approx(plain, abs=1e-10)
        profile = game.profile({seat: best.policy})
        for shortcuts in (True, False):
            earned = exact_payoff(game, profile, seat, shortcuts=shortcuts)
            assert earned == pytest.approx(plain, abs=1e-10)
        worths = [departure.worth for departure in explain(game, best.policy, seat)]
        assert sum(worths) == pytest.approx(plain - complying, abs=1e-10)
    return plain - complying


@seeded(16)
@given(games(*MECHANISMS, sizes=(*TINY, (2, 3, 4))), st.integers(0, 3))
def test_the_shortcuts_change_no_value(game, seat):
    twins_agree(game, seat % game.settings.agents)


@seeded(8)
@given(games(*MECHANISMS, sizes=TINY[:2], forgery=1), st.booleans())
def test_nor_do_they_with_forgery(game, signed):
    twins_agree(game.replace(signed=signed), 0)


@seeded(6)
@given(games(*MECHANISMS, "always-share", sizes=TINY), st.sampled_from([0.002, 0.02]))
def test_nor_where_telling_costs(game, cost):
    twins_agree(game.replace(tell_cost=cost), 0)


@seeded(8)
@given(
    games(*MECHANISMS, sizes=TINY[:3]), st.sampled_from([0.1, 0.5, 1]), st.sampled_from([0, 0.01])
)
def test_nor_where_messages_are_lost(game, loss, cost):
    twins_agree(game.replace(loss=loss, tell_cost=cost), 1)


@seeded(15)
@given(games(*MECHANISMS, "broadcast", "solo"), st.data())
def test_nor_do_they_change_a_cheats_payoff(game, data):
    game = game.replace(tell_cost=data.draw(st.sampled_from([0, 0.01])))
    profile = game.profile({0: game.deviator(data.draw(st.sampled_from(game.deviator_names())))})
    plain = exact_payoff(game, profile, shortcuts=False)
    assert exact_payoff(game, profile) == pytest.approx(plain, abs=1e-10)


@pytest.mark.parametrize("known", LAWS)
def test_gains_under_arms_with_more_values_match_the_reference(known):
    game = Game(**known["game"])
    assert exact_payoff(game, game.profile()) == pytest.approx(known["compliant"], abs=1e-9)
    best = best_response(game)
    assert best.value == pytest.approx(known["compliant"] + known["gain"], abs=1e-9)
    assert exact_payoff(game, game.profile({0: best.policy})) == pytest.approx(best.value, abs=1e-9)


@pytest.mark.parametrize(
    ("known", "keys"),
    [
        (LAWS[5], {"forgery": True, "horizon": 3}),
        (LAWS[6], {"mechanism": "rewards-first", "tell_cost": 0.002}),
        (LAWS[5], {"mechanism": "sp-caos", "team": "thompson", "horizon": 3}),
    ],
)
def test_the_shortcuts_change_no_value_under_arms_with_more_values(known, keys):
    twins_agree(Game(**known["game"] | keys), 0)


def trusting(when):
    """CAOS that checks no arms where `when` holds."""

    class Trusting(Caos):
        def tell_to(self, view, memory):
            hole = when(view, memory)[:, None]
            return np.where(hole, memory.coalition, super().tell_to(view, memory))

    return Trusting


class Touchy(Caos):
    """Leaves if the pool has no win, so that her leaving gives hidden rewards away."""

    def carry_on_with(self, view, memory):
        return super().carry_on_with(view, memory) & (memory.totals.sum(axis=1) > 0)[:, None]


@pytest.mark.parametrize(
    "hole",
    [
        lambda view, memory: np.full(view.episodes, view.round == 3),
        lambda view, memory: memory.totals[:, 0] == 0,
        lambda view, memory: memory.totals[:, 1] == 1,
        lambda view, memory: view.reward == 1,
        lambda view, memory: view.posterior_means[:, 0] < 0.3,
    ],
)
def test_a_rule_that_reads_the_counts_is_searched_at_every_count(hole):
    game = Game(agents=2, horizon=5, arms=2, prior="uniform", team="elimination")
    wide_open = audit(game.replace(mechanism="rewards-first"), probes="exact").best.gain
    assert 0 < twins_agree(game.replace(mechanism=trusting(hole)), 0) <= wide_open + 1e-12


@pytest.mark.parametrize("relay", ["bundled", "off"])
def test_what_silence_gives_away_is_used(relay):
    twins_agree(Game(mechanism=Touchy, horizon=4, arms=2, relay=relay), 0)


def test_a_rule_that_catches_every_error_is_searched_as_it_plays():
    def after_a_loss(view, _):
        with suppress(BaseException):
            return view.reward == 0
        return np.zeros(view.episodes, bool)

    assert twins_agree(Game(mechanism=trusting(after_a_loss), agents=2, horizon=4), 0) > 0.01


class Prejudiced(Caos):
    """Starts with two wins in the pool, and remembers a field that a cheat might want too."""

    def start(self, seat, episodes):
        memory = super().start(seat, episodes)
        memory.pulls[:, 0], memory.totals[:, 0] = 2, 2
        memory.gone = np.zeros_like(memory.coalition)
        return memory

    def carry_on_with(self, view, memory):
        memory.gone = memory.gone | (memory.coalition & ~self.complied(view, memory))
        return memory.coalition & ~memory.gone


def test_what_a_variant_starts_with_is_searched_as_it_plays():
    game = Game(mechanism=Prejudiced, horizon=3)
    gain = twins_agree(game, 0)
    assert audit(game, probes="scripted,exact").best.gain == pytest.approx(gain, abs=1e-10)


class TitForTat(Caos):
    """Carries on with everyone, and keeps her reward from whoever didn't comply last round."""

    def start(self, seat, episodes):
        memory = super().start(seat, episodes)
        memory.trusted = np.ones((episodes, self.settings.agents), bool)
        return memory

    def tell_to(self, view, memory):
        return super().tell_to(view, memory) & memory.trusted

    def carry_on_with(self, view, memory):
        memory.trusted = self.complied(view, memory)
        return memory.coalition


class LooksBack(TitForTat):
    def tell_to(self, view, memory):
        return memory.coalition & (view.told_before | (view.round == 1))


class CountsLate(TitForTat):
    def tell_to(self, view, memory):
        lucky = view.round == 3 and view.totals.sum(axis=1, keepdims=True) >= 3
        return super().tell_to(view, memory) | (lucky & memory.coalition)


class SpeaksAlone(TitForTat):
    def show_to(self, view, memory):
        return view.others


@pytest.mark.parametrize("mechanism", [TitForTat, LooksBack, CountsLate, SpeaksAlone])
def test_only_what_no_rule_reads_is_forgotten(mechanism):
    twins_agree(Game(mechanism=mechanism, agents=2, horizon=4), 1)


def test_tit_for_tat_fits_with_five_rounds_in_a_tenth_of_the_limit():
    found = audit(Game(mechanism=TitForTat, horizon=5), probes="exact", max_worlds=2_000_000)
    assert found.verdict == "exploitable"
    assert sum(each.worth for each in found.departures) == pytest.approx(found.best.gain, abs=1e-9)


@pytest.mark.parametrize("known", [LONG[3], LONG[4], LONG[6]], ids=["4x2x40", "greedy", "3x3x20"])
def test_long_gains_match_the_reference(known):
    found = audit(Game(**known["game"]), probes="exact")
    assert found.compliant == pytest.approx(known["compliant"], abs=1e-8)
    assert found.best.gain == pytest.approx(known["gain"], abs=1e-8)
    assert all(departure.exact for departure in found.departures)
    assert sum(each.worth for each in found.departures) == pytest.approx(known["gain"], abs=1e-8)


def test_a_subclass_has_the_same_reach_and_its_one_hole_is_found():
    game = Game(**LONG[3]["game"])
    always = game.replace(mechanism=trusting(lambda view, _: np.ones(view.episodes, bool)))
    assert audit(always, probes="exact").best.gain == pytest.approx(LONG[3]["gain"], abs=1e-8)
    once = game.replace(mechanism=trusting(lambda _, memory: memory.pulls.sum(axis=1) == 12))
    found = audit(once, probes="exact")
    assert 0 < found.best.gain < LONG[3]["gain"]
    assert {departure.round for departure in found.departures} == {4}


def test_a_long_best_response_earns_its_value_in_play():
    game = Game(**LONG[3]["game"])
    best = best_response(game)
    profile = game.profile({0: best.policy})
    assert exact_payoff(game, profile, max_worlds=FEW_WORLDS) == pytest.approx(best.value, abs=1e-9)
    regrets = simulate(game, profile, episodes=5_000).regrets[:, 0]
    _, low, high = estimate(40 * game.settings.prior.best_mean() - regrets, among=10)
    assert low < best.value < high


def test_the_cheat_who_bides_her_time_gains_where_the_hasty_one_loses():
    game = Game(**LONG[6]["game"])
    hasty, patient = (
        exact_payoff(game, game.profile({0: game.deviator(name)})) - LONG[6]["compliant"]
        for name in ("exploit-once", "bide-time")
    )
    assert hasty < 0 < patient <= LONG[6]["gain"]


class Generous(Mechanism):
    """Not a variant of CAOS: she tells everyone about arm 1 in round 1, and then plays alone."""

    def start(self, seat, episodes):
        return Memory()

    def act(self, view, memory):
        opening = Move.pull(1) if view.phase is Phase.ACT else Move.send(True)
        return self.alone(view, np.full(view.episodes, view.round > 1), opening)

    def retire(self, view, memory):
        return np.full(view.episodes, view.round > 1)


def test_any_mechanism_that_retires_is_left_to_b():
    game = Game(mechanism=Generous, horizon=60, arms=2, prior="uniform")
    wins = np.array([[0, 0], [0, 1], [0, 2], [1, 0], [1, 1], [1, 2]], float)
    later = game.planner.solo_values(2, np.tile(np.int32([1, 2]), (6, 1)), wins)
    best = best_response(game, max_worlds=FEW_WORLDS)
    assert best.value == pytest.approx(0.5 + later.mean(), abs=1e-10)
    with pytest.raises(TooLargeError, match="the limit is 1,000,000"):
        best_response(game, max_worlds=FEW_WORLDS, shortcuts=False)
