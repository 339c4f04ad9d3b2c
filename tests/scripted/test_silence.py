"""A variant is taken to be silent for good only where its rules prove it."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from caos_agents import Game
from caos_agents.audit import audit
from caos_agents.scripted import Caos, Table
from caos_agents.scripted.unknowns import Unknown
from caos_env import Move, Phase


class Pardons(Caos):
    """After a break-up, two rounds alone and then everyone again."""

    def start(self, seat, episodes):
        memory = super().start(seat, episodes)
        memory.exile = np.zeros(episodes, int)
        return memory

    def carry_on_with(self, view, memory):
        members, served = super().carry_on_with(view, memory), memory.exile == 1
        ended = memory.coalition.any(axis=1) & ~members.any(axis=1)
        memory.exile = np.where(ended, 2, (memory.exile - 1).clip(0))
        return members | served[:, None]


class Boasts(Caos):
    """Whoever has seen four wins tells everyone, member or not."""

    def tell_to(self, view, memory):
        return super().tell_to(view, memory) | (view.totals.sum(axis=1) >= 4)[:, None]


class PartingGift(Caos):
    def tell_to(self, view, memory):
        return view.others if view.round == 3 else super().tell_to(view, memory)


class ReadsACopy(Caos):
    def tell_to(self, view, memory):
        return view.others if view.replace().round == 3 else super().tell_to(view, memory)


class KeepsADiary(Caos):
    """Tells the round by the length of a field."""

    def start(self, seat, episodes):
        memory = super().start(seat, episodes)
        memory.diary = np.zeros((episodes, 0))
        return memory

    def tell_to(self, view, memory):
        memory.diary = np.zeros((view.episodes, memory.diary.shape[1] + 1))
        return view.others if memory.diary.shape[1] == 5 else super().tell_to(view, memory)


class Scarred(Caos):
    """Gains a field in round 1, and from then on tells everyone."""

    def tell_to(self, view, memory):
        if view.round == 1:
            memory.scar = np.zeros(view.episodes)
        return view.others if hasattr(memory, "scar") else memory.coalition


class WritesThroughAReshape(Caos):
    def show_to(self, view, memory):
        np.reshape(memory.coalition, -1)[:] = True
        return np.zeros_like(memory.coalition)


class ReadsThroughAnAlias(Caos):
    def tell_to(self, view, memory):
        members = memory.coalition.copy()
        answer = np.broadcast_to(members, members.shape)
        members |= view.others & (view.reward > 0)[:, None]
        return answer


class PardonsAWinner(Caos):
    """Pools only the latest round, and takes everyone back if that holds a win."""

    def pool_from(self, view, memory):
        memory.pulls[:], memory.totals[:] = 0, 0
        return view.vouched

    def carry_on_with(self, view, memory):
        return super().carry_on_with(view, memory) | (memory.totals > 0).any(axis=1)[:, None]


class TrustsEarly(Caos):
    def tell_to(self, view, memory):
        early = memory.pulls.sum(axis=1, keepdims=True) < 4
        return np.where(early, memory.coalition, super().tell_to(view, memory))


class WritesToHerView(Caos):
    def show_to(self, view, memory):
        members = view.others
        members &= memory.coalition
        return members

    def tell_to(self, view, memory):
        return view.others


class CatchesErrors(Caos):
    def tell_to(self, view, memory):
        try:
            return memory.coalition | (np.asarray(view.arm) == 0)[:, None]
        except TypeError:
            return memory.coalition


class Talkative:
    def act(self, view, memory):
        move = super().act(view, memory)
        return Move.send(True) if view.phase is Phase.TELL else move


class ByMixin(Talkative, Caos):
    pass


def first_round_shunned(mechanism):
    """Seat 0 never says a word, so agent 1 leaves in round 2. When does he promise silence?"""
    game = Game(mechanism=mechanism, horizon=6, agents=2)
    table, policy = Table(game.settings, [None, game.compliant], range(4)), game.compliant
    while not table.batch.done:
        view = table.batch.view(1)
        if view.phase is Phase.ACT:
            memory = table.memories[1].copy()
            policy.act(view, memory)
            if policy.shuns(view, memory)[:, 0].any():
                assert policy.retire(view, memory).all()
                return view.round
        table.step({0: Move()})
    return None


@pytest.mark.parametrize(
    ("mechanism", "round"),
    [
        (Caos, 2),
        (TrustsEarly, 2),
        (PartingGift, 4),
        (ReadsACopy, 4),
        (KeepsADiary, None),
        (Scarred, None),
        (WritesThroughAReshape, None),
        (ReadsThroughAnAlias, None),
        (PardonsAWinner, None),
        (Pardons, None),
        (Boasts, None),
        (ByMixin, None),
        (CatchesErrors, None),
        (WritesToHerView, None),
    ],
)
def test_silence_is_promised_from_the_round_in_which_the_rules_ensure_it(mechanism, round):
    assert first_round_shunned(mechanism) == round


def test_a_readmission_is_played_as_written():
    found = audit(Game(mechanism=Pardons, agents=2, horizon=6), probes="exact")
    assert found.best.gain == pytest.approx(0.00093, abs=1e-5)


def test_a_message_from_one_who_has_left_is_sent():
    game = Game(mechanism=PartingGift, agents=2)
    table = Table(game.settings, [None, game.compliant], range(4))
    for _ in range(3 * 3):
        table.step({0: Move()})
    assert not table.memories[1].coalition.any()
    assert table.batch.view(0).told[:, 1].all()


def masked(a, b, c):
    a = a.copy()
    a[b] = False
    a[:, 0] &= c[:, 1]
    return a


def through_a_slice(a, b, c):
    a = a.copy()
    column = a[:, 1]
    column |= b[:, 0]
    return a


def on_a_copy(a, b, c):
    other = copy.copy(a)
    other &= b
    return a | (other & c)


STEPS = [
    lambda a, b, c: a & b,
    lambda a, b, c: a | ~b,
    lambda a, b, c: a ^ b,
    lambda a, b, c: a * b,
    lambda a, b, c: a == b,
    lambda a, b, c: np.where(a, b, c),
    lambda a, b, c: a.any(axis=1)[:, None] & b,
    lambda a, b, c: np.all(a, axis=1, keepdims=True) | b,
    lambda a, b, c: (a.sum(axis=1) > 1)[:, None] & b,
    lambda a, b, c: np.roll(a, 1, axis=1) & np.ones_like(b),
    lambda a, b, c: np.column_stack([a[:, 0], b[:, 1], c[:, 2]]),
    lambda a, b, c: a[np.arange(4), b.argmax(axis=1)][:, None] | c,
    masked,
    through_a_slice,
    on_a_copy,
]


@settings(max_examples=300)
@given(st.integers(0, 2**32))
def test_what_comes_out_known_is_so_for_any_value_of_the_unknowns(seed):
    luck = np.random.default_rng(seed)
    guess, truth, known = luck.random((3, 3, 4, 3)) < 0.6
    real, partial = list(np.where(known, guess, truth)), list(map(Unknown, guess, known))
    for step in luck.choice(STEPS, 5):
        operands = luck.integers(len(real), size=3)
        real.append(step(*(real[i] for i in operands)))
        partial.append(step(*(partial[i] for i in operands)))
        assert (partial[-1].values == real[-1])[partial[-1].known].all()
