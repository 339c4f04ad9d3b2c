"""How a line-up behaves: who tells whom, and two small departures that any policy can make."""

from abc import abstractmethod
from statistics import fmean
from typing import NamedTuple

import numpy as np

from caos_agents.scripted import Memory, Policy
from caos_agents.valuing.simulation import tables
from caos_agents.valuing.valuer import LineUp, Valuer
from caos_env import Move, Phase, View
from caos_env.arrays import Floats, Ints

#: Telling is counted over about this many rounds.
_ROUNDS_WATCHED = 10_000


class Telling(NamedTuple):
    """The share of rounds in which one agent tells another, whether or not the message arrives."""

    #: By sender and recipient. It is None for an agent and herself, and in a game of one round.
    shares: list[list[float | None]]

    def tells(self, seat: int) -> float | None:
        """The seat's mean over her recipients."""
        return _mean(self.shares[seat])

    def told(self, seat: int) -> float | None:
        """The mean over the others of how often they tell the seat."""
        return _mean([shares[seat] for shares in self.shares])


def telling(valuer: Valuer, lineup: LineUp) -> Telling:
    """Counted over the rounds before the last, in which telling is of no use to anyone."""
    game, agents = valuer.game, len(lineup)
    if not (rounds := game.settings.horizon - 1):
        return Telling([[None] * agents for _ in lineup])
    episodes = max(2, min(valuer.episodes, _ROUNDS_WATCHED // rounds))
    sent = np.zeros((agents, agents))
    for table in tables(game, lineup, episodes, valuer.seed, "telling"):
        for _ in range(rounds):
            table.play_round()
            sent += table.batch.state.told_to.sum(axis=0)
    shares = (sent / (episodes * rounds)).astype(object)
    np.fill_diagonal(shares, None)
    return Telling(shares.tolist())


def _mean(shares: list[float | None]) -> float | None:
    known = [share for share in shares if share is not None]
    return fmean(known) if known else None


def first_arm_share(valuer: Valuer, lineup: LineUp, seat: int) -> float:
    """How often the seat's first pull is the one that the mechanism asks of her."""
    arms: tuple[list[Ints], list[Ints]] = [], []
    game, episodes = valuer.game, min(valuer.episodes, _ROUNDS_WATCHED)
    for found, policies in zip(arms, (lineup, game.profile()), strict=True):
        for table in tables(game, policies, episodes, valuer.seed, "telling"):
            for _ in range(game.settings.phases.index(Phase.ACT) + 1):
                table.step()
            found.append(table.moves.choices[:, seat])
    return float(np.equal(*map(np.concatenate, arms)).mean())


class _Departing(Policy):
    """Asks a policy for its move, and then makes another."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    @abstractmethod
    def depart(self, view: View, memory: Memory, move: Move) -> Move:
        """What she does in place of `move`."""

    def start(self, seat: int, episodes: int) -> Memory:
        return Memory(hers=self.policy.start(seat, episodes))

    def act(self, view: View, memory: Memory) -> Move:
        return self.depart(view, memory, self.policy.act(view, memory.hers))

    def cuts(self, view: View, memory: Memory) -> Floats:
        return self.policy.cuts(view, memory.hers)

    def coin_cuts(self, view: View, memory: Memory) -> Floats:
        return self.policy.coin_cuts(view, memory.hers)


class StopsTelling(_Departing):
    """Pulls and shows as before, but never tells or relays a reward."""

    def depart(self, view: View, memory: Memory, move: Move) -> Move:
        return Move() if view.phase in (Phase.TELL, Phase.RELAY) else move


class OpensWithNextArm(_Departing):
    """In round 1 alone, pulls the arm after the one that she would."""

    def depart(self, view: View, memory: Memory, move: Move) -> Move:
        if (view.round, view.phase) != (1, Phase.ACT):
            return move
        return Move.pull((move.choice + 1) % view.settings.arms)


class OpensAsAsked(_Departing):
    """In round 1 alone, pulls the arm that the `mechanism` would, or the one `later` after it."""

    def __init__(self, policy: Policy, mechanism: Policy, later: int) -> None:
        super().__init__(policy)
        self.mechanism, self._later = mechanism, later

    def start(self, seat: int, episodes: int) -> Memory:
        memory = super().start(seat, episodes)
        memory.asked = self.mechanism.start(seat, episodes)
        return memory

    def depart(self, view: View, memory: Memory, move: Move) -> Move:
        if view.round > 1 or view.phase > Phase.ACT:
            return move
        asked = self.mechanism.act(view, memory.asked)
        if view.phase is not Phase.ACT:
            return move
        return Move.pull((asked.choice + self._later) % view.settings.arms)

    def cuts(self, view: View, memory: Memory) -> Floats:
        hers = super().cuts(view, memory)
        if view.round > 1:
            return hers
        return np.hstack([hers, self.mechanism.cuts(view, memory.asked)])
