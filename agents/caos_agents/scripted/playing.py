"""Policies at play in the real environment."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from caos_agents.scripted.fitting import check_fit
from caos_agents.scripted.policy import Memory, Policy, deserted
from caos_env import (
    Batch,
    CaosError,
    History,
    Move,
    Observations,
    Phase,
    Settings,
    View,
    make_actions,
)
from caos_env.arrays import Bools, Floats, Ints, Seeds
from caos_env.batch import stack_moves
from caos_env.chance import checked_seed
from caos_env.rules import Moves, State, costs


class Table:
    """A batch of episodes with a policy in each seat. The caller moves for seats given `None`."""

    def __init__(
        self, settings: Settings, policies: Sequence[Policy | None], seeds: Seeds | Sequence[int]
    ) -> None:
        self._sit(Batch(settings, seeds), policies)

    @classmethod
    def _at(cls, batch: Batch, policies: Sequence[Policy | None]) -> "Table":
        """The table at a new batch that is someone else's to step, as an environment's is."""
        table = cls.__new__(cls)
        table._sit(batch, policies)
        return table

    def _sit(self, batch: Batch, policies: Sequence[Policy | None]) -> None:
        if len(policies) != batch.settings.agents:
            raise CaosError(f"{len(policies)} policies for {batch.settings.agents} agents")
        for policy in filter(None, policies):
            check_fit(batch.settings, policy)
        self.batch = batch
        self.policies = list(policies)
        self.memories = [
            Memory() if policy is None else policy.start(seat, batch.episodes)
            for seat, policy in enumerate(policies)
        ]
        #: Which of the seeds each row is playing. `keep` drops some.
        self.numbers = np.arange(batch.episodes)

    def step(self, given: Mapping[int, Move] | None = None) -> Floats:
        """Play a phase, keep its `moves`, and return `[episodes, agents]` rewards."""
        self.decide(given)
        return self.batch.step(self.moves)

    def decide(self, given: Mapping[int, Move] | None = None) -> None:
        """The first half of `step`: ask for the `moves`, and leave the batch to play them."""
        batch = self.batch
        moves = [
            (given or {})[seat] if policy is None else policy.act(batch.view(seat), memory)
            for seat, (policy, memory) in enumerate(zip(self.policies, self.memories, strict=True))
        ]
        self.moves = stack_moves(batch.settings, batch.phase, batch.episodes, moves)

    def move(self, seat: int) -> Move:
        """A seat's part of the latest `moves`."""
        return Move(self.moves.choices[:, seat], self.moves.recipients[:, seat])

    def keep(self, episodes: Ints) -> None:
        """Go on with just these episodes, and with their part of the latest `moves`."""
        batch = self.batch
        batch.seeds, batch.means = batch.seeds[episodes], batch.means[episodes]
        batch.tails = batch.tails[episodes]
        batch.draws, batch.episodes = batch.draws[episodes], len(episodes)
        batch.state = State._make(each[episodes] for each in batch.state)
        self.moves = Moves._make(each[episodes] for each in self.moves)
        self.memories = [memory.take(episodes) for memory in self.memories]
        self.numbers = self.numbers[episodes]

    def seated(self) -> dict[int, tuple[Policy, View, Memory]]:
        """By seat, what each agent who has a policy plays, sees and remembers."""
        seats = enumerate(zip(self.policies, self.memories, strict=True))
        return {n: (p, self.batch.view(n), memory) for n, (p, memory) in seats if p is not None}

    def left_to_b(self, seat: int) -> Bools:
        """Once arms are decided: the episodes in which B's play is all that is left for a seat.

        Nobody will talk to her again, and her policy, if she has one, promises to play B. A caller
        may credit her with B's value there, and `keep` the rest.
        """
        seats, episodes = self.seated(), self.batch.episodes
        alone = np.ones(episodes, np.bool_)
        if seat in seats:
            policy, view, memory = seats[seat]
            alone = policy.plays_alone(view, memory)
        return alone & deserted(seat, seats, episodes) if alone.any() else alone

    def play_round(self) -> Floats:
        """Play a round, and return each agent's payoff without noise.

        That is the true mean of her arm, less what she paid to tell.
        """
        settings = self.batch.settings
        for phase in settings.phases:
            self.step()
            if phase is Phase.ACT:
                payoffs = np.take_along_axis(self.batch.means, self.moves.choices, axis=1)
            elif phase is Phase.TELL and settings.tell_cost:
                payoffs -= costs(settings, phase, self.moves)
        return payoffs

    def play(self) -> Floats:
        """Play to the end, and return the sum of `play_round`."""
        payoffs = np.zeros((self.batch.episodes, self.batch.settings.agents))
        while not self.batch.done:
            payoffs += self.play_round()
        return payoffs


def play_episode(settings: Settings, policies: Sequence[Policy], seed: int = 0) -> History:
    """One whole episode, to narrate, draw or save."""
    history = History(settings, checked_seed(seed))
    table = Table(settings, policies, [history.seed])
    while not table.batch.done:
        table.step()
        history.moves.append(table.moves)
    return history


class Player:
    """A policy as a function from a PettingZoo observation to an action, for one seat.

    Call it at every step. It starts afresh when it sees an episode's first observation. `seed`
    fixes the coins of a policy that plays at random.
    """

    def __init__(
        self,
        policy: Policy,
        settings: Settings,
        *,
        factored: bool | None = None,
        seed: int | None = None,
    ) -> None:
        check_fit(settings, policy)
        self._policy = policy
        self._observations = Observations(settings)
        self._actions = make_actions(settings, factored)
        self._memory: Memory | None = None
        self._luck = np.random.default_rng(None if seed is None else checked_seed(seed))

    def __call__(self, observation: Any) -> Any:
        flat = observation["observation"] if isinstance(observation, Mapping) else observation
        view = self._observations.decode(flat)
        # Tossed only if they are read, or a policy with no use for them would seem to be random.
        view._toss = cache(lambda: self._luck.random(view.episodes))
        if view.round == 1 and view.opens_round:
            self._memory = self._policy.start(view.seat, view.episodes)
        if self._memory is None:
            raise CaosError("a Player must see its episode from the first observation")
        actions = self._actions.encode(view, self._policy.act(view, self._memory))
        return actions if np.ndim(flat) == 2 else actions[0]
