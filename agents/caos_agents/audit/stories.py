"""Audits of every seat from every round-start history that a few departures reach.

A *story* is one or two moves that agents make in place of the mechanism's. She knows the story, and
everyone complies after it. The proof of Theorem A.11 takes B to be the best play given all that she
has seen, while ours counts rewards, so the gain is given against both.

The first round's public draw picks the story, so that one audit covers many. Its gain is the mean
of theirs, and none is negative.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.scripted import Caos, Memory, Policy
from caos_agents.valuing.exact.expectation import exact_payoff
from caos_agents.valuing.exact.search import best_response
from caos_env import CaosError, Move, Phase, Settings, TooLargeError, View, inputs
from caos_env.arrays import Bools, Floats

#: A mean gain this small is rounding. It can't hide a gain of 1e-9 in one story.
_ROUNDING, _STORIES_AT_ONCE = 1e-12, 1_000
_MOST_STORIES = 1_000_000


class Slip(NamedTuple):
    """A move that a seat makes at one step, whatever the mechanism asks."""

    seat: int
    round: int
    phase: Phase
    choice: int
    recipients: tuple[bool, ...]


Story = tuple[Slip, ...]


class StoryGains(NamedTuple):
    """What a best response gains, as the mean over the stories, for the seat that gains most."""

    stories: int
    #: Over complying with the planner's B, which counts rewards.
    over_our_b: float
    #: Over complying with a B that is optimal given all that she has seen.
    over_matched_b: float


def _slips(settings: Settings, before: int) -> Iterator[Slip]:
    """Every move of every seat, at every step before a round."""
    seats = range(settings.agents)
    for seat, round, phase in itertools.product(seats, range(1, before), settings.phases):
        options = [(False, True)[: 1 + (phase > Phase.ACT and each != seat)] for each in seats]
        for move in itertools.product(range(settings.choices(phase)), itertools.product(*options)):
            yield Slip(seat, round, phase, *move)


def _stories(settings: Settings, before: int, departures: int) -> list[Story]:
    """Every set of up to so many slips, no two of which are by one seat at one step."""
    choices = {phase: settings.choices(phase) for phase in settings.phases}
    moves = sum(n << (settings.agents - 1) * (phase > Phase.ACT) for phase, n in choices.items())
    count = moves * settings.agents * (before - 1)
    if sum(math.comb(count, k + 1) for k in range(departures)) > _MOST_STORIES:
        raise TooLargeError(
            f"the limit is about {_MOST_STORIES:,} stories: use fewer agents or departures, or an "
            "earlier round"
        )
    every = list(_slips(settings, before))
    sets = (each for k in range(departures) for each in itertools.combinations(every, k + 1))
    return [story for story in sets if len({slip[:3] for slip in story}) == len(story)]


class Storied(Policy):
    """Makes the slips of the story that the first draw picks, and otherwise complies."""

    def __init__(self, game: Game, told: Sequence[Story], before: int) -> None:
        self._compliant, self._count, self._before = game.compliant, len(told), before
        shape = game.settings.agents, before, len(Phase), len(told)
        self._choices = np.full(shape, -1)
        self._recipients = np.zeros((*shape, game.settings.agents), np.bool_)
        for number, story in enumerate(told):
            for seat, round, phase, choice, recipients in story:
                self._choices[seat, round, phase, number] = choice
                self._recipients[seat, round, phase, number] = recipients

    def start(self, seat: int, episodes: int) -> Memory:
        return Memory(own=self._compliant.start(seat, episodes), story=np.zeros(episodes, int))

    def act(self, view: View, memory: Memory) -> Move:
        move = self._compliant.act(view, memory.own)
        if view.round >= self._before:
            memory.story[:] = 0  # So that histories which differ in nothing else are merged.
            return move
        if view.round == 1 and view.opens_round:
            memory.story = (view.draws * self._count).astype(int)
        step = view.seat, view.round, view.phase, memory.story
        slip = Move(self._choices[step], self._recipients[step])
        return slip.where(self._choices[step] >= 0, move)

    def cuts(self, view: View, memory: Memory) -> Floats:
        cuts = np.arange(1, self._count if view.round == 1 else 0) / self._count
        return np.tile(cuts, (view.episodes, 1))

    def retire(self, view: View, memory: Memory) -> Bools:
        if view.round < self._before:
            return super().retire(view, memory)
        return self._compliant.retire(view, memory.own)


class MatchedB(Policy):
    """Follows the stories and the mechanism, but takes a best response's arms once she has left.

    If that earns what the best response does, her arms are the best for her beliefs, and nothing
    else that she could change would pay.
    """

    def __init__(self, storied: Storied, best: Policy) -> None:
        self._storied, self._best = storied, best

    def start(self, seat: int, episodes: int) -> Memory:
        usual, best = (each.start(seat, episodes) for each in (self._storied, self._best))
        return Memory(usual=usual, best=best, alarm=np.zeros(episodes, np.bool_))

    def act(self, view: View, memory: Memory) -> Move:
        # Where nobody is listening, the best response keeps quiet. It mustn't see that she didn't.
        alarms = np.where(view.others, view.alarms, memory.alarm[:, None])
        best = self._best.act(view.replace(alarms=alarms), memory.best)
        if view.phase is Phase.REPORT:
            memory.alarm = np.full(view.episodes, best.choice, np.bool_)
        usual = self._storied.act(view, memory.usual)
        left = ~memory.usual.own.coalition[:, view.seat]
        return best.where(left & (view.phase is Phase.ACT), usual)

    def cuts(self, view: View, memory: Memory) -> Floats:
        return self._best.cuts(view, memory.best)


def audit_stories(game: GameLike, *, from_round: int, departures: int = 2) -> StoryGains:
    """Can any seat gain from `from_round` on, after any story of up to so many departures?

    The mechanism must be CAOS or a variant of it, and the team must not use the public draw.
    """
    game = game_from(game)
    from_round = inputs.whole("from_round", from_round, 2, game.settings.horizon)
    departures = inputs.whole("departures", departures, 1, 2)
    if not isinstance(game.compliant, Caos):
        raise CaosError("the mechanism must be a subclass of Caos, or there is no B to match")
    if game.team.uses_draw:
        raise CaosError("the public draw picks the story, so the team must not use it")
    told = _stories(game.settings, from_round, departures)
    batches = [told[k : k + _STORIES_AT_ONCE] for k in range(0, len(told), _STORIES_AT_ONCE)]
    by_seat = [
        [_gains(game, batch, from_round, seat) for batch in batches]
        for seat in range(game.settings.agents)
    ]
    means = np.average(by_seat, axis=1, weights=[len(batch) for batch in batches])
    return StoryGains(len(told), *means.max(axis=0).tolist())


def _gains(game: Game, told: Sequence[Story], from_round: int, seat: int) -> tuple[float, float]:
    """What a seat gains over our B and over a matched one, when one of the stories has happened."""
    storied = Storied(game, told, from_round)
    profile: list[Policy] = [storied] * game.settings.agents
    best = best_response(game, seat, policies=profile, from_round=from_round)
    gain = best.value - exact_payoff(game, profile, seat)
    if gain < _ROUNDING:
        return 0, 0
    profile[seat] = MatchedB(storied, best.policy)
    left = min(gain, best.value - exact_payoff(game, profile, seat))
    return gain, left if left >= _ROUNDING else 0
