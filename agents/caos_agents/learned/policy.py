"""A trained network as a policy, which can sit in any seat."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from caos_agents.files import PathLike, write_atomically
from caos_agents.gamefile import GameLike, game_from
from caos_agents.learned import storage
from caos_agents.learned.extra import require_learn
from caos_agents.learned.features.joint import JointFeatures, Turns
from caos_agents.learned.features.kinds import advised_of
from caos_agents.learned.features.observed import Senses
from caos_agents.learned.network import Network
from caos_agents.scripted import Memory, Policy
from caos_agents.scripted.pact import Pact
from caos_env import CaosError, Move, Phase, View
from caos_env.arrays import Bools, Floats, Floats32, Ints


class SeatPolicy(Policy):
    """Plays any seat by choosing the actions of a `Seat`, from its inputs."""

    #: Whether it was trained in every seat, and so is shown which one it has.
    shared = False

    def __init__(self, senses: Senses, seat: int) -> None:
        self._senses = senses
        #: The game and the seat in which it was trained.
        self.game, self.seat = senses.game, seat
        #: What `SeatEnv(game, advised=...)` takes to give it its inputs and actions.
        self.advised = advised_of(senses)
        if isinstance(self.advised, str):
            self.planner = senses.game.planner

    @abstractmethod
    def choose(self, seen: Floats32, phase: Phase, memory: Memory) -> Ints:
        """The actions for a `Seat`'s inputs. `memory` carries the recurrent state."""

    @abstractmethod
    def save(self, path: PathLike) -> None:
        """Write a file for `load_policy`, or say why none can hold it."""

    def start(self, seat: int, episodes: int) -> Memory:
        return self._senses.start(seat, episodes)

    def act(self, view: View, memory: Memory) -> Move:
        senses = self._senses
        seen, advice = senses.read(view, memory)
        if not senses.matters(view.round, view.phase):
            return Move()
        if view.seat != self.seat and not self.shared:
            seen = seen.take(senses.seen_from(view.seat, self.seat), axis=1)
        answer = senses.actions.decode(view, self.choose(seen, view.phase, memory))
        return senses.commit(view, memory, advice, answer)

    def cuts(self, view: View, memory: Memory) -> Floats:
        return self._senses.cuts(view, memory)

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        return self._senses.plays_alone(view, memory)


class LearnedPolicy(SeatPolicy):
    """Always takes the action that its network scores highest. It needs no torch."""

    def __init__(self, senses: Senses, network: Network, seat: int, algorithm: str) -> None:
        super().__init__(senses, seat)
        self._network, self.algorithm = network, algorithm

    def start(self, seat: int, episodes: int) -> Memory:
        memory = super().start(seat, episodes)
        if self._network.state_size:
            memory.recurrent = np.zeros((episodes, self._network.state_size), np.float32)
        return memory

    def choose(self, seen: Floats32, phase: Phase, memory: Memory) -> Ints:
        scores = self._network.scores(seen, getattr(memory, "recurrent", seen[:, :0]))
        if self.algorithm == "maskable-ppo":  # The others learned without masks, and play so.
            scores[:, ~self._senses.masks[phase]] = -np.inf
        components = self._senses.components(scores)
        actions = np.stack([component.argmax(axis=1) for component in components], axis=1)
        return actions.reshape(len(seen), *self._senses.actions.shape)

    def save(self, path: PathLike) -> None:
        """Write one safetensors file, which records the game, the seat and the inputs' version."""
        write_atomically(path, self.to_bytes())

    def to_bytes(self) -> bytes:
        """What `save` writes."""
        seat = None if self.shared else self.seat
        return storage.to_bytes(storage.Saved(self._senses, self._network, seat, self.algorithm))

    def export_sb3(self, path: PathLike) -> None:
        """Write an archive for the algorithm's own `load`, which unpickles: share it with care.

        The model plays `SeatEnv(policy.game, policy.seat, advised=policy.advised)` as this policy
        does. Its critic is untrained.
        """
        if storage.is_imported(self._network, self.algorithm):
            raise CaosError("this policy was made from an SB3 model: save that model instead")
        require_learn()
        from caos_agents.learned.training.sb3.export import export

        export(path, self._senses, self._network, self.algorithm)


class SharedPolicy(LearnedPolicy):
    """One network that was trained in every seat at once. Its seats may have different roles."""

    shared = True


class LearnedPact(Pact, LearnedPolicy):
    """Plays all the `seats` in which it was trained, and no others."""

    def __init__(self, senses: JointFeatures, network: Network, seat: int, algorithm: str) -> None:
        super().__init__(senses, network, seat, algorithm)
        self._joint, self.seats = senses, senses.seats

    def start(self, seat: int, episodes: int) -> Memory:
        memory = self._joint.start_all(episodes)
        memory.recurrent = np.zeros((episodes, self._network.state_size), np.float32)
        return memory

    def moves(self, views: Sequence[View], memory: Memory) -> list[Move]:
        if not self._joint.matters(views[0].round, views[0].phase):
            return [Move()] * len(views)
        turns = Turns(self._joint, views, memory)
        while not turns.done:
            actions = self.choose(turns.seen, turns.view.phase, memory)
            turns.answer(self._joint.actions.decode(turns.view, actions))
        return turns.moves

    def joint_cuts(self, views: Sequence[View], memory: Memory) -> Floats:
        return np.hstack(list(map(self._joint.cuts, views, vars(memory.members).values())))

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        return np.zeros(view.episodes, np.bool_)

    def export_sb3(self, path: PathLike) -> None:
        raise CaosError("a pact's policy fits no SeatEnv, so it can't be exported; use save()")


def policy_of(senses: Senses, network: Network, seat: int | None, algorithm: str) -> LearnedPolicy:
    """A lone seat's policy or a pact's, as its inputs call for. With no `seat`, it is shared."""
    if seat is None:
        return SharedPolicy(senses, network, 0, algorithm)
    if isinstance(senses, JointFeatures):
        return LearnedPact(senses, network, seat, algorithm)
    return LearnedPolicy(senses, network, seat, algorithm)


def load_policy(path: PathLike, game: GameLike) -> LearnedPolicy:
    """The policy in a file from `LearnedPolicy.save`, if it fits `game`. It runs no code."""
    return policy_of(*storage.read(path, game_from(game)))
