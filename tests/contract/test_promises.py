"""No promise, proved or stated, makes an exploitable mechanism look like an equilibrium."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from caos_agents import Game
from caos_agents.audit import best_response, exact_payoff
from caos_agents.contract import checked, has_users_part, lost_silence, relied_on, seat_bias
from caos_agents.plain import PlainCaos
from caos_agents.scripted import Caos, SpCaos, Table
from caos_env import CaosError

SMALL = {"agents": 2, "horizon": 4}


def gain(game, seat=0, policies=None, **options):
    policies = policies or game.profile()
    best = best_response(game, seat, policies=policies, **options)
    return best.value - exact_payoff(game, policies, seat, **options)


class IgnoresCost(Caos):
    def __init__(self, planner):
        game = planner.settings
        super().__init__(Game(agents=game.agents, horizon=game.horizon, prior=game.prior).planner)


class PartingGift(Caos):
    def tell_to(self, view, memory):
        view = view.replace()
        return view.others if view.round == 3 else super().tell_to(view, memory)


class Gloom(SpCaos):
    """After leaving, she raises the alarm on a win."""

    def carry_on_with(self, view, memory):
        out = ~memory.coalition[:, view.seat]
        memory.departure = memory.departure | (out & (view.reward > 0))
        return super().carry_on_with(view, memory)


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize(
    ("keys", "known"),
    [
        ({"mechanism": IgnoresCost, "tell_cost": 0.05}, 0.0528),
        ({"mechanism": PartingGift}, 0.0109),
        ({"mechanism": Gloom, "team": "elimination"}, 0.0802),
    ],
)
def test_a_gain_is_found_with_promises_and_without(keys, known, shortcuts):
    assert gain(Game(**SMALL | keys), shortcuts=shortcuts) == pytest.approx(known, abs=1e-4)


@pytest.mark.parametrize(
    "real", [{"loss": 0.3}, {"prior": "uniform", "arms": 3}, {"reports": True}, {"relay": "step"}]
)
def test_a_mechanism_that_plans_for_another_game_is_valued_in_the_real_one(real):
    game, policies = Game(**SMALL | real), Game(**SMALL).profile()
    for search in (exact_payoff, lambda g, p, **o: best_response(g, policies=p, **o).value):
        assert search(game, policies) == pytest.approx(search(game, policies, shortcuts=False))


def test_a_plain_rule_that_reads_the_settings_is_asked_afresh_in_another_game():
    class Thrifty(PlainCaos):
        def tell(self, view, memory):
            return set() if view.settings.tell_cost else super().tell(view, memory)

    free = Game(mechanism=Thrifty, **SMALL)
    exact_payoff(free, free.profile())
    costly, fresh = free.replace(tell_cost=0.01), Thrifty(free.planner)
    assert exact_payoff(costly, free.profile()) == exact_payoff(costly, [fresh] * 2)


class Perjurer(PartingGift):
    def retire(self, view, memory):
        return ~memory.coalition[:, view.seat]


def test_a_search_without_shortcuts_neither_believes_nor_tries_a_promise():
    game = Game(mechanism=Perjurer, **SMALL)
    assert gain(game, shortcuts=False) == pytest.approx(0.0109, abs=1e-4)
    with pytest.raises(CaosError, match=r"Perjurer\.retire .* false promise"):
        gain(game)


def test_a_stated_promise_is_tried_in_the_game_that_is_played():
    class Mourns(Caos):
        retire = Perjurer.retire

        def tell_to(self, view, memory):
            return view.others if view.settings.loss else super().tell_to(view, memory)

    clean = Game(mechanism=Mourns, **SMALL)
    assert gain(clean) == pytest.approx(0, abs=1e-10)
    with pytest.raises(CaosError, match=r"Mourns\.retire .* false promise"):
        gain(clean.replace(loss=0.1), policies=clean.profile())


def test_a_proof_lasts_no_longer_than_the_parameters_that_it_was_made_with():
    class Tunable(Caos):
        when = 0

        def tell_to(self, view, memory):
            return view.others if view.round == self.when else super().tell_to(view, memory)

    game = Game(mechanism=Tunable, **SMALL)
    assert gain(game) == pytest.approx(0, abs=1e-10)
    game.compliant.when = 3
    assert gain(game) == pytest.approx(0.0109, abs=1e-4)


def test_a_write_in_place_counts_in_a_search_as_it_does_in_play():
    class Jumpy(SpCaos):
        def complied(self, view, memory):
            memory.departure |= view.reward > 0
            return super().complied(view, memory)

        def carry_on_with(self, view, memory):
            return memory.coalition

    game = Game(mechanism=Jumpy, **SMALL)
    raw, guarded = (
        Table(game.settings, [each] * 2, range(50)).play()
        for each in (game.compliant, checked(game.compliant))
    )
    np.testing.assert_array_equal(raw, guarded)


def test_a_message_to_herself_is_no_message():
    class Hub(PlainCaos):
        def tell(self, view, memory):
            return super().tell(view, memory) | {0}

    game = Game(mechanism=Hub, horizon=4, prior="uniform", arms=2)
    assert best_response(game, 1).value == pytest.approx(2.339405, abs=1e-6)


class Counts(PlainCaos):
    def tell(self, view, memory):
        return memory.coalition if sum(view.totals) > 1 else super().tell(view, memory)


class CountsCured(PlainCaos):
    def tell(self, view, memory):
        if not memory.coalition:
            return set()
        return memory.coalition if sum(view.totals) > 1 else super().tell(view, memory)


class GiftCured(PartingGift):
    def tell_to(self, view, memory):
        return super().tell_to(view, memory) & memory.coalition[:, [view.seat]]


class Acts(Caos):
    def act(self, view, memory):
        return super().act(view, memory)


class ActsCured(Acts):
    retire = Caos.retire


@pytest.mark.parametrize(
    ("mechanism", "rule", "cure", "cured"),
    [
        (Counts, "tell", "if not memory.coalition: return set()", CountsCured),
        (PartingGift, "tell_to", "& memory.coalition[:, [view.seat]]", GiftCured),
        (Acts, "act", "retire = Caos.retire", ActsCured),
    ],
)
def test_a_lost_proof_names_its_rule_and_a_cure_that_works(mechanism, rule, cure, cured):
    lost, kept = (Game(mechanism=each, **SMALL) for each in (mechanism, cured))
    advice = lost_silence(lost.settings, lost.profile())
    assert f"{mechanism.__name__}.{rule} (test_promises.py" in advice
    assert cure in advice
    assert lost_silence(kept.settings, kept.profile()) == ""
    memory = kept.compliant.start(0, 1)
    memory.coalition[:] = False
    assert kept.compliant.retire(Table(kept.settings, kept.profile(), [0]).batch.view(0), memory)


def test_what_a_search_relies_on_is_said_of_a_users_part_alone():
    ours, proved, stated = (Game(mechanism=each, **SMALL) for each in ("caos", Counts, ActsCured))
    assert not has_users_part(ours.planner, *ours.profile({0: ours.deviator("tell-some")}))
    assert has_users_part(ours.planner, proved.deviator("tell-some"))
    assert relied_on(ours.settings, ours.profile()) == ""
    assert "rules of Counts prove" in relied_on(proved.settings, proved.profile())
    assert "ActsCured.retire" in relied_on(stated.settings, stated.profile())


class Favourite(PlainCaos):
    def tell(self, view, memory):
        return super().tell(view, memory) | ({2} & memory.coalition)


class LaxInSeatOne(Caos):
    def tell_to(self, view, memory):
        lax = view.seat == 1 and view.round == 2
        return memory.coalition if lax else super().tell_to(view, memory)


@pytest.mark.parametrize(
    ("keys", "biased"),
    [
        ({}, False),
        ({"mechanism": Counts}, False),
        ({"mechanism": Gloom, "team": "thompson"}, False),
        ({"mechanism": "solo", "team": "elimination"}, False),
        ({"mechanism": Favourite}, True),
        ({"mechanism": LaxInSeatOne}, True),
        ({"mechanism": "broadcast"}, True),
        ({"team": "elimination"}, True),
        ({"tell_cost": 0.03, "horizon": 6}, True),
    ],
)
def test_a_bias_among_the_seats_is_told_where_there_is_one(keys, biased):
    game = Game(**{"horizon": 4} | keys)
    assert bool(seat_bias(game.planner, game.compliant)) == biased


@pytest.mark.parametrize("mechanism", [Counts, ActsCured])
def test_threads_may_share_a_users_mechanism_while_another_draws_at_random(mechanism):
    names, done = ["ride-free", "exploit-once", "leave-early", "tell-some"], threading.Event()

    def value(game, name):
        return exact_payoff(game, game.profile({0: game.deviator(name)}))

    def tune():
        while not done.wait(0.001):
            random.random(), np.random.random()

    serial = [value(Game(mechanism=mechanism, **SMALL), name) for name in names]
    with ThreadPoolExecutor(5) as pool:
        pool.submit(tune)
        try:
            shared = list(pool.map(value, [Game(mechanism=mechanism, **SMALL)] * 4, names))
        finally:
            done.set()
    assert shared == pytest.approx(serial, abs=1e-12)
