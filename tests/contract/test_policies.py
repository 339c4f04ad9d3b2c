"""A slip in a user's policy is named, and sound code is played as it was written."""

import contextlib
import copy
import functools
import itertools
import random
import secrets
import time
import types

import numpy as np
import pytest
from numpy.random import default_rng as fresh

from caos_agents import Game
from caos_agents.audit import InexactError, audit, best_response, exact_payoff, simulate
from caos_agents.contract import checked, notes_on
from caos_agents.scripted import MECHANISMS, Caos, Deviator, Mechanism, Memory, Policy, Table
from caos_env import CaosError, Move, Observations, Phase

SMALL = {"horizon": 3}
OFFENCES = 0


def gain(mechanism, **keys):
    return audit(Game(mechanism=mechanism, **SMALL | keys), probes="exact").best.gain


def wrong_arms(view, memory):
    return memory.coalition & view.others & (view.shown != memory.arms)


def lenient(when, name="Lenient", **more):
    """Members who show a wrong arm are told all the same, in the episodes that `when` marks."""

    def tell_to(self, view, memory):
        marked = (when(self, view, memory) | np.zeros(view.episodes, bool))[:, None]
        return np.where(marked, memory.coalition, Caos.tell_to(self, view, memory))

    return type(name, (Caos,), {"tell_to": tell_to, **more})


@pytest.mark.parametrize(
    "when",
    [
        lambda self, view, memory: wrong_arms(view, memory).sum() < 2,
        lambda self, view, memory: memory.coalition[0, 0] and view.reward[0] == 1,
        lambda self, view, memory: view.round == 2 and view.reward.mean() < 0.9,
        lambda self, view, memory: view.episodes > 8,
        lambda self, view, memory: fresh(0).random(view.episodes) < 0.02,
    ],
    ids=["sum", "first row", "in one round", "in large batches", "by position"],
)
def test_mixing_the_episodes_of_a_batch_is_refused(when):
    with pytest.raises(CaosError, match=r"Lenient\.tell_to \(test_policies.py, line .*axis=1"):
        gain(lenient(when))


def test_the_same_rule_along_its_axis_has_its_gain():
    rule = lenient(lambda self, view, memory: wrong_arms(view, memory).sum(axis=1) < 2)
    assert gain(rule, horizon=4) == pytest.approx(0.1204, abs=1e-4)


def wary_of(kind):
    """Trusts until anyone has once shown a wrong arm, and keeps that in some forbidden place."""
    seen, box, tally = False, types.SimpleNamespace(seen=False), np.zeros(1)

    class Wary(Caos):
        seen = False

        def tell_to(self, view, memory):
            is_wary = self.offended(False) and view.round > 1
            self.offended(bool(wrong_arms(view, memory).any()))
            return super().tell_to(view, memory) if is_wary else memory.coalition

        def offended(self, now, log=set()):  # noqa: B006
            nonlocal seen
            global OFFENCES
            if now and kind == "self":
                self.seen = True
            if now and kind == "class":
                Wary.seen = True
            if now and kind == "default":
                log.add("offence")
            seen |= now and kind == "closure"
            box.seen |= now and kind == "object"
            tally[0] += now and kind == "array"
            OFFENCES += now and kind == "global"
            return (
                self.seen or seen or log or box.seen or tally[0] or (kind == "global" and OFFENCES)
            )

    return Wary


@pytest.mark.parametrize(
    "kind", ["self", "class", "default", "closure", "object", "array", "global"]
)
def test_state_outside_the_memory_is_refused_in_every_audit(kind):
    game = Game(mechanism=wary_of(kind), **SMALL)
    for _ in range(2):
        with pytest.raises(CaosError, match=r"Wary\.tell_to .* has changed.*`memory`"):
            audit(game, probes="exact")


def test_state_that_cannot_be_inspected_shows_in_the_answers():
    calls = itertools.count()
    with pytest.raises(CaosError, match="Lenient"):
        gain(lenient(lambda self, view, memory: next(calls) < 10))


class Thrifty(Caos):
    """Counts, logs and caches, none of which changes an answer."""

    calls = 0

    def __init__(self, planner):
        super().__init__(planner)
        self.log, self.cache = [], {}

    @functools.cached_property
    def everyone(self):
        return np.ones(self.settings.agents, bool)

    def tell_to(self, view, memory):
        Thrifty.calls += 1
        self.log.append(view.round)
        if not memory.coalition.any():
            return memory.coalition
        return memory.coalition & self.cache.setdefault(view.round, self.everyone)


def test_a_counter_or_a_cache_is_no_breach():
    assert gain(Thrifty) == pytest.approx(gain("rewards-first"), abs=1e-12)
    assert Thrifty.calls > 0


def test_a_change_that_was_not_seen_to_matter_gets_a_note():
    log = []
    rule = lenient(lambda self, view, memory: bool(log.append(view.round)))
    assert "Lenient changes log, which outlasts" in notes(rule)


HELD = np.random.default_rng(0)
TOSSES = {
    "random": lambda: random.random(),
    "numpy": lambda: np.random.rand(),
    "held": HELD.random,
    "held Random": random.Random(1).random,
    "fresh": lambda: fresh().random(),
    "fresh Random": lambda: random.Random().random(),
    "secrets": lambda: secrets.randbits(20) / 2**20,
    "clock": lambda: time.time() % 1,
}


@pytest.mark.parametrize("source", TOSSES)
def test_a_coin_that_almost_never_matters_and_only_a_cheat_reaches_is_refused(source):
    toss = TOSSES[source]
    rare = lenient(lambda self, view, memory: wrong_arms(view, memory).any() and toss() < 1e-9)
    game = Game(mechanism=rare, **SMALL)
    assert exact_payoff(game, game.profile()) > 0
    with pytest.raises(InexactError, match=r"Lenient\.tell_to .* plays at random"):
        best_response(game)


def test_a_coin_for_each_episode_is_simulated_and_one_for_a_batch_is_asked_singly():
    def payoff(when, **more):
        game = Game(mechanism=lenient(when, **more), horizon=2, agents=2)
        return simulate(game, game.profile(), episodes=50).payoffs.mean()

    usual = payoff(lambda self, view, memory: False)
    assert payoff(lambda self, view, memory: HELD.random(view.episodes) < 0.5) == usual
    with pytest.raises(CaosError, match=r"one toss for a whole batch.*one_at_a_time"):
        payoff(lambda self, view, memory: HELD.random() < 0.5)
    assert payoff(lambda self, view, memory: HELD.random() < 0.5, one_at_a_time=True) == usual


def test_one_episode_at_a_time_finds_what_a_forgotten_axis_hid():
    rule = lenient(
        lambda self, view, memory: wrong_arms(view, memory).sum() < 2, one_at_a_time=True
    )
    games = [Game(mechanism=each, horizon=3) for each in (rule, "rewards-first")]
    runs = [simulate(g, g.profile({0: g.deviator("exploit-once")}), episodes=30) for g in games]
    np.testing.assert_array_equal(runs[0].payoffs[:, 0], runs[1].payoffs[:, 0])
    with pytest.raises(InexactError, match="only be simulated"):
        best_response(games[0])


def cutting(*cuts):
    return lambda self, view, memory: np.tile(cuts, (view.episodes, 1))


@pytest.mark.parametrize(
    ("when", "cuts"),
    [
        (lambda self, view, memory: view.draws >= 0.99, ()),
        (lambda self, view, memory: abs(view.draws - 0.37) < 1e-7, ()),
        (lambda self, view, memory: (view.draws * 500).astype(int) == 123, ()),
        (lambda self, view, memory: (view.draws > 0.3) & (view.draws < 0.31), (0.3,)),
    ],
)
def test_a_sliver_of_the_draw_without_its_cuts_is_refused(when, cuts):
    with pytest.raises(InexactError, match=r"Lenient\.tell_to .* cuts\(\)"):
        gain(lenient(when, **{"cuts": cutting(*cuts)} if cuts else {}))


def test_with_its_cuts_the_sliver_has_its_gain():
    rule = lenient(lambda self, view, memory: view.draws >= 0.99, cuts=cutting(0.99))
    assert gain(rule, horizon=4) == pytest.approx(0.0012, abs=1e-4)


def test_cuts_that_forget_the_teams_are_refused():
    rule = lenient(lambda self, view, memory: view.draws >= 0.99, cuts=cutting(0.99))
    with pytest.raises(InexactError, match=r"Lenient\.cuts .*super\(\)\.cuts"):
        gain(rule, team="thompson")


def test_a_draw_that_is_kept_for_a_later_round_is_refused():
    class Hoards(Caos):
        def start(self, seat, episodes):
            return Memory(**vars(super().start(seat, episodes)), kept=np.zeros(episodes))

        def act(self, view, memory):
            if view.round == 1:
                memory.kept = view.draws
            return super().act(view, memory)

    with pytest.raises(InexactError, match=r"Hoards\.act .* not the draw itself"):
        gain(Hoards)


class Boasts(Caos):
    """One who has left still tells everyone of her second win."""

    def tell_to(self, view, memory):
        return super().tell_to(view, memory) | (view.totals.sum(axis=1) == 2)[:, None]


def has_left(self, view, memory):
    return ~memory.coalition[:, view.seat]


def forgets_too_much(self, view, memory):
    memory.totals[:] = 0
    return np.zeros(view.episodes, bool)


@pytest.mark.parametrize(
    ("base", "promise", "method"),
    [
        (Boasts, "retire", has_left),
        (Caos, "retire", forgets_too_much),
        (Boasts, "shuns", lambda self, view, memory: ~memory.coalition),
        (Caos, "plays_alone", lambda self, view, memory: np.ones(view.episodes, bool)),
    ],
)
def test_a_false_promise_is_refused(base, promise, method):
    team = "greedy" if method is forgets_too_much else "ucb"
    with pytest.raises(CaosError, match=rf"Rash\.{promise} .* false promise"):
        gain(type("Rash", (base,), {promise: method, "stopping": False}), team=team)


def test_a_promise_that_mixes_the_episodes_of_a_batch_is_refused():
    def retire(self, view, memory):
        return np.full(view.episodes, not memory.coalition.any())

    with pytest.raises(CaosError, match=r"Rash\.retire .* two answers"):
        gain(type("Rash", (Boasts,), {"retire": retire}))


def test_a_promise_must_hold_when_several_agents_deviate():
    class Pleads(Caos):
        retire = has_left

        def tell_to(self, view, memory):
            by_none = ~(view.told_before & view.others).any(axis=1)
            return super().tell_to(view, memory) | (by_none & (view.round == 2))[:, None]

    with pytest.raises(CaosError, match=r"Pleads\.retire .* false promise"):
        gain(Pleads)


def test_one_who_plays_alone_must_not_pay_to_tell():
    class Chatty(Mechanism):
        def act(self, view, memory):
            silent = self.alone(view, np.ones(view.episodes, bool), Move())
            return Move.send(view.others) if view.phase is Phase.TELL else silent

        def plays_alone(self, view, memory):
            return np.ones(view.episodes, bool)

    checked(Game(mechanism=Chatty, **SMALL).compliant)
    with pytest.raises(CaosError, match=r"Chatty\.plays_alone .* costs"):
        checked(Game(mechanism=Chatty, tell_cost=0.01, **SMALL).compliant)


def test_true_promises_are_kept_and_noted():
    class Careful(MECHANISMS["rewards-first"]):
        retire = plays_alone = has_left

        def shuns(self, view, memory):
            return ~memory.coalition

    assert gain(Careful) == pytest.approx(gain("rewards-first"), abs=1e-12)
    game = Game(mechanism=Careful, **SMALL)
    checked(game.compliant)
    assert any("Careful.retire" in note for note in notes_on(game.planner, game.compliant))


class Herd(Deviator):
    def deviate(self, view, memory, move):
        return (
            Move.pull(int((view.totals - view.pulls / 2).sum(axis=0).argmax()))
            if view.phase is Phase.ACT
            else move
        )


class Loner(Policy):
    def act(self, view, memory):
        return (
            Move.pull(int((view.totals - view.pulls / 2).sum(axis=0).argmax()))
            if view.phase is Phase.ACT
            else Move()
        )


@pytest.mark.parametrize("seat", [0, 2])
def test_a_slip_is_found_in_any_seat_and_inside_our_wrappers(seat):
    game = Game(**SMALL)
    sloppy = game.replace(mechanism=lenient(lambda self, view, memory: view.episodes > 1))
    for policy in (Herd(game.compliant), Loner(), sloppy.deviator("tell-some")):
        profile = game.profile({seat: policy, 1: game.deviator("ride-free")})
        for score in (exact_payoff, functools.partial(simulate, episodes=200)):
            with pytest.raises(CaosError, match=r"(Herd\.deviate|Loner\.act|Lenient\.tell_to) "):
                score(game, profile)


@pytest.mark.parametrize("name", MECHANISMS)
def test_our_own_mechanisms_pass_every_check_and_play_alike_under_it(name):
    base = MECHANISMS[name]
    methods = "act", "start", "cuts", "retire", "tell_to", "carry_on_with"

    def handing_on(method):
        return lambda self, *arguments: getattr(base, method)(self, *arguments)

    twin = type(
        "Copy", (base,), {each: handing_on(each) for each in methods if hasattr(base, each)}
    )
    ours, theirs = (Game(mechanism=m, team="thompson", horizon=3, agents=2) for m in (base, twin))
    assert checked(ours.compliant) is ours.compliant
    assert best_response(theirs).value == pytest.approx(best_response(ours).value, abs=1e-12)
    played = [
        Table(g.settings, [checked(g.compliant)] * 2, range(40)).play() for g in (ours, theirs)
    ]
    np.testing.assert_array_equal(*played)


@pytest.mark.parametrize(
    ("methods", "complaint"),
    [
        ({"start": lambda self, seat, n: {"n": np.zeros(n)}}, r"start \(test_pol.* not the dict"),
        ({"start": lambda self, seat, n: Memory(n=0)}, r"start \(test_pol.* memory\.n to the int"),
        ({"start": lambda self, seat, n: Memory(n=np.zeros(5))}, r"memory\.n .* shape \(5,\)"),
        ({"start": lambda self, seat, n: Memory(n=HELD.random(n))}, r"start .* at random"),
        ({"act": lambda self, view, memory: None}, r"act \(test_pol.* not None"),
        ({"act": lambda self, view, memory: Move.pull(7)}, r"act \(test_pol.* within 0\.\.2"),
        ({"act": lambda self, view, memory: Move.send({1})}, r"act \(test_pol.* the set"),
        ({"act": lambda self, view, memory: setattr(memory, "n", 1) or Move()}, r"memory\.n"),
        ({"act": lambda self, view, memory: view.phase == "act"}, r"view\.phase is Phase\.ACT"),
        ({"act": lambda self, view, memory: view.phase != "tell"}, r"view\.phase is Phase\.TELL"),
        ({"cuts": lambda self, view, memory: [0.5]}, r"cuts \(test_pol.* \[episodes, any\]"),
    ],
)
def test_a_malformed_answer_is_named_with_its_line(methods, complaint):
    with pytest.raises(CaosError, match=complaint):
        gain(type("Odd", (Mechanism,), {"act": lambda self, view, memory: Move()} | methods))


def notes(kind, **keys):
    game = Game(mechanism=kind, **SMALL | keys)
    best_response(game)
    return " ".join(notes_on(game.planner, game.compliant))


@pytest.mark.parametrize(
    ("names", "note"),
    [
        ({"tells_to": has_left}, "Did you mean tell_to?"),
        ({"carryOnWith": has_left}, "Did you mean carry_on_with?"),
        ({"told_to": lambda self, view, memory: view.told_to}, "is never used"),
        ({"carry_on": lambda self, view, memory: Caos.carry_on()}, "Did you mean carry_on_with?"),
        ({"stoping": False}, "Did you mean stopping?"),
        ({"__init__": lambda self, p: Caos.__init__(self, p) or None}, "changes nothing of Caos"),
        ({"share_with": has_left}, "Caos has no rule of that name"),
        ({}, "Mine changes nothing of Caos"),
        ({"relay_to": lambda self, view, memory: view.others}, 'relay = "step"'),
        ({"carry_on_with": lambda self, view, memory: view.others}, "leaves her out"),
        ({"share": lambda self, v, m: m.coalition}, "Caos has no rule of that name"),
        ({"complied": has_left, "carry_on_with": Caos.show_to}, "doesn't call it"),
        ({"tell_to": lambda s, v, m: m.coalition.__iand__(v.shown == m.arms)}, "work on a copy"),
    ],
)
def test_code_that_is_not_played_as_meant_gets_a_note(names, note):
    assert note in notes(type("Mine", (Caos,), names))


def test_a_mixin_that_is_listed_too_late_gets_a_note():
    mixin = type("Lax", (), {"tell_to": Caos.show_to})
    assert "List Lax first" in notes(type("Mine", (Caos, mixin), {}))
    assert notes(type("Mine", (mixin, Caos), {})) == ""


def test_a_helper_with_a_name_like_a_rules_gets_no_note():
    class Tidy(Caos):
        def tell_to(self, view, memory):
            return self.told_to(view, memory)

        def told_to(self, view, memory):
            return memory.coalition

    assert notes(Tidy) == ""


def test_a_mixing_that_was_refused_once_is_refused_again():
    rule = lenient(lambda self, view, memory: wrong_arms(view, memory).sum() < 2)
    game = Game(mechanism=rule, **SMALL)
    for _ in range(6):
        with pytest.raises(CaosError, match="two answers"):
            best_response(game)


class Dial(Caos):
    strict = True

    def tell_to(self, view, memory):
        return super().tell_to(view, memory) if self.strict else memory.coalition


def test_a_setting_that_the_user_changes_between_audits_is_no_breach():
    game = Game(mechanism=Dial, horizon=4)
    assert audit(game, probes="exact").verdict == "equilibrium"
    game.compliant.strict = False
    assert audit(game, probes="exact").verdict == "exploitable"


def test_a_global_that_the_user_changes_between_audits_is_no_breach():
    lax = False
    game = Game(mechanism=lenient(lambda self, view, memory: lax), horizon=4)
    assert audit(game, probes="exact").verdict == "equilibrium"
    lax = True
    assert audit(game, probes="exact").verdict == "exploitable"


def test_a_policy_that_has_been_checked_can_still_be_copied():
    game = Game(mechanism=Dial, **SMALL)
    value = best_response(game).value
    assert best_response(game, policies=[copy.deepcopy(game.compliant)] * 3).value == value


class KnowsHerSeat(Mechanism):
    def start(self, seat, episodes):
        self.seat = seat
        return Memory()

    def act(self, view, memory):
        return Move.pull(self.seat) if view.phase is Phase.ACT else Move()


def test_a_seat_kept_on_self_is_a_breach_only_where_seats_share_the_object():
    game = Game(**SMALL)
    policy = KnowsHerSeat(game.planner)
    assert exact_payoff(game, game.profile({1: policy}), 1) == pytest.approx(3 * 1.1 / 3)
    with pytest.raises(CaosError, match=r"KnowsHerSeat\.act .*`self\.seat`"):
        gain(KnowsHerSeat)


@pytest.mark.parametrize("axis", [1, None])
def test_a_networks_state_may_round_otherwise_in_a_batch_but_not_mix(axis):
    class Recurrent(Policy):
        def start(self, seat, episodes):
            return Memory(state=np.zeros(episodes, np.float32))

        def act(self, view, memory):
            jitter = 1 + 1e-6 * (view.episodes > 1)
            memory.state = np.float32(jitter * (memory.state + view.totals.max(axis=axis)))
            return Move()

    game = Game(**SMALL)
    with contextlib.nullcontext() if axis else pytest.raises(CaosError, match="two answers"):
        assert simulate(game, game.profile({0: Recurrent()}), episodes=50).payoffs.any()


def test_rows_kept_on_self_from_an_earlier_phase_are_named():
    class Stashes(Caos):
        def tell_to(self, view, memory):
            self.wrong = wrong_arms(view, memory)
            return memory.coalition

        def carry_on_with(self, view, memory):
            return memory.coalition & ~self.wrong

    with pytest.raises(CaosError, match=r"Stashes\.carry_on_with .*`self\.wrong`.*`memory`"):
        gain(Stashes)


def test_state_that_unchecked_play_has_already_changed_gets_a_note():
    game = Game(mechanism=wary_of("self"), **SMALL)
    Table(game.settings, game.profile({0: game.deviator("exploit-once")}), [0]).play()
    assert "Wary.offended" in " ".join(audit(game, probes="exact").notes)


def test_a_policy_on_flat_observations_is_scored_as_its_twin_on_the_view():
    game = Game(**SMALL)
    layout = Observations(game.settings)

    class Flat(Policy):
        def act(self, view, memory):
            means = layout.encode(view)[:, layout.parts["posterior_means"]]
            return Move.pull(means.argmax(axis=1)) if view.phase is Phase.ACT else Move()

    class Direct(Policy):
        def act(self, view, memory):
            means = view.posterior_means.astype(np.float32)
            return Move.pull(means.argmax(axis=1)) if view.phase is Phase.ACT else Move()

    assert exact_payoff(game, [Flat()] * 3) == exact_payoff(game, [Direct()] * 3)
