"""Moves as the actions of a Gymnasium space, and back."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete, Space

from caos_env.arrays import Array, Bools, Ints, as_array
from caos_env.rules import Moves
from caos_env.settings import Phase, Settings
from caos_env.support import inputs
from caos_env.support.errors import CaosError, TooLargeError
from caos_env.support.jit import compiled
from caos_env.view import Move, View

#: Larger teams get factored actions by default: masking is fragile near a thousand actions.
MOST_AGENTS_UNFACTORED = 10
MAX_DISCRETE_ACTIONS = 2**20


class Actions(ABC):
    """One game's actions. They are the same in every phase, and for every seat."""

    #: The shape of one action.
    shape: tuple[int, ...]
    #: For each phase, which actions mean something in it. None where all of them do.
    masks: dict[Phase, Array] | None = None

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def space(self) -> Space[Any]:
        """A new space that holds every action."""

    @abstractmethod
    def encode(self, view: View, move: Move) -> Ints:
        """The actions that make one seat's move, as `[episodes, *shape]`."""

    @abstractmethod
    def decode_seats(self, phase: Phase, actions: Ints, first: int = 0) -> tuple[Moves, Bools]:
        """The moves of the seats from `first` on, and which of their actions were masked out."""

    def decode(self, view: View, actions: Array) -> Move:
        """The move that one seat's `[episodes, *shape]` actions make."""
        checked = self.checked(actions, view.episodes)
        moves, _ = self.decode_seats(view.phase, checked[:, None], view.seat)
        return Move(moves.choices[:, 0], moves.recipients[:, 0])

    def checked(self, actions: object, *leading: int) -> Ints:
        """`actions` as an int64 array of shape `[*leading, *shape]`.

        They may be Python's, NumPy's or torch's whole numbers. Axes of length 1 don't count.
        """
        shape = (*leading, *self.shape)
        try:
            array = as_array(actions)
        except (RuntimeError, TypeError, ValueError) as error:
            raise CaosError(f"actions must be whole numbers of shape {shape}: {error}") from error
        fits = array.shape == shape or array.squeeze().shape == tuple(n for n in shape if n != 1)
        if array.dtype.kind not in "iub" or not fits:
            raise CaosError(
                f"actions must be whole numbers of shape {shape}, "
                f"not {array.dtype} of shape {array.shape}"
            )
        return np.asarray(array.reshape(shape), np.int64, order="C")

    def _columns(self, view: View, move: Move) -> tuple[Ints, Bools]:
        """A move's choice for each episode, and its recipients among the other agents."""
        recipients = np.broadcast_to(move.recipients, (view.episodes, self.settings.agents))
        choices = np.broadcast_to(move.choice, view.episodes).astype(np.int64)
        return choices, np.delete(recipients, view.seat, axis=1)


class DiscreteActions(Actions):
    """The arms, then every set of recipients for each claim, then the alarm."""

    shape = ()
    masks: dict[Phase, Array]

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        arms, sets = settings.arms, 2 ** (settings.agents - 1)
        self.count = arms + sets * settings.choices(Phase.TELL) + settings.reports
        if self.count > MAX_DISCRETE_ACTIONS:
            raise TooLargeError(
                f"{settings.agents} agents need over {MAX_DISCRETE_ACTIONS:,} discrete actions; "
                "use factored=True"
            )
        claim = (np.arange(self.count) - arms) // sets
        message = (claim >= 0) & (claim < settings.choices(Phase.TELL))
        legal = {
            Phase.REPORT: np.isin(np.arange(self.count), (arms, self.count - 1)),
            Phase.ACT: claim < 0,
            Phase.SHOW: message & ((claim == 0) | (settings.tally.claimed(claim)[1] == 0)),
            Phase.TELL: message,
            Phase.RELAY: claim == 0,
        }
        self.masks = {phase: legal[phase].astype(np.int8) for phase in settings.phases}

    def space(self) -> "Discrete[np.int64]":
        return Discrete(self.count)

    def encode(self, view: View, move: Move) -> Ints:
        choices, recipients = self._columns(view, move)
        if view.phase is Phase.ACT:
            return choices
        if view.phase is Phase.REPORT:
            return np.where(choices, self.count - 1, self.settings.arms)
        if view.phase is Phase.SHOW:
            # A shown claim names no reward.
            choices -= (choices > 0) * self.settings.tally.claimed(choices)[1]
        others = self.settings.agents - 1
        return self.settings.arms + (choices << others) + recipients @ 2 ** np.arange(others)

    def decode_seats(self, phase: Phase, actions: Ints, first: int = 0) -> tuple[Moves, Bools]:
        agents, arms, shape = self.settings.agents, self.settings.arms, actions.shape
        moves = Moves(np.empty(shape, np.int32), np.empty((*shape, agents), np.bool_))
        masked = np.empty(shape, np.bool_)
        if decode_discrete(actions, self.masks[phase], int(phase), first, arms, *moves, masked) < 0:
            raise CaosError(f"an action is outside {self.space()}")
        return moves, masked


@compiled(_nrt=False)
def decode_discrete(
    actions: Ints,
    mask: Array,
    phase: int,
    first: int,
    arms: int,
    choices: Ints,
    recipients: Bools,
    masked: Bools,
) -> int:
    """Fill the last three arrays. Returns how many were masked, or -1 if one is out of range."""
    episodes, seats, agents = recipients.shape
    for cell in range(recipients.size):
        recipients.flat[np.uint64(cell)] = False
    count = 0
    for e in range(episodes):
        for n in range(seats):
            action = actions[e, n]
            if not 0 <= action < len(mask):
                return -1
            masked[e, n] = not mask[action]
            if not mask[action]:
                choices[e, n] = 0
                count += 1
            elif phase == Phase.ACT.value:
                choices[e, n] = action
            elif phase == Phase.REPORT.value:
                choices[e, n] = action != arms
            else:
                choices[e, n] = (action - arms) >> (agents - 1)
                for bit in range(agents - 1):
                    recipients[e, n, bit + (bit >= first + n)] = (action - arms) >> bit & 1
    return count


class FactoredActions(Actions):
    """An arm, a bit for each other agent, then a claim and an alarm if the game has them.

    Each phase reads its own components and ignores the rest, so nothing is ever masked.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        sizes = [settings.arms] + [2] * (settings.agents - 1)
        sizes += [settings.choices(Phase.TELL)] * settings.forgery + [2] * settings.reports
        self._sizes = np.array(sizes)
        self.shape = self._sizes.shape
        self._choice_at = {Phase.ACT: 0, Phase.REPORT: -1}
        if settings.forgery:
            self._choice_at |= dict.fromkeys((Phase.SHOW, Phase.TELL), settings.agents)

    def space(self) -> MultiDiscrete:
        return MultiDiscrete(self._sizes)

    def encode(self, view: View, move: Move) -> Ints:
        choices, recipients = self._columns(view, move)
        actions = np.zeros((view.episodes, *self.shape), np.int64)
        actions[:, 1 : self.settings.agents] = recipients
        if view.phase in self._choice_at:
            actions[:, self._choice_at[view.phase]] = choices
        return actions

    def decode_seats(self, phase: Phase, actions: Ints, first: int = 0) -> tuple[Moves, Bools]:
        (episodes, seats, _), agents = actions.shape, self.settings.agents
        recipients = np.zeros((episodes, seats, agents), np.bool_)
        if not _decode_bits(actions, self._sizes, first, phase > Phase.ACT, recipients):
            raise CaosError("an action is outside its MultiDiscrete space")
        choices = np.zeros((episodes, seats), np.int32)
        if phase in self._choice_at:
            choices[:] = actions[..., self._choice_at[phase]]
        return Moves(choices, recipients), np.zeros((episodes, seats), np.bool_)


@compiled(_nrt=False)
def _decode_bits(actions: Ints, sizes: Ints, first: int, sends: bool, recipients: Bools) -> bool:
    """Fill in the recipients, if the phase `sends`. False if any component is out of range."""
    episodes, seats, agents = recipients.shape
    inside = True
    for e in range(episodes):
        for n in range(seats):
            for part in range(len(sizes)):
                inside &= (actions[e, n, part] >= 0) & (actions[e, n, part] < sizes[part])
            for bit in range(sends * (agents - 1)):
                recipients[e, n, bit + (bit >= first + n)] = actions[e, n, 1 + bit]
    return inside


def make_actions(settings: Settings, factored: bool | None = None) -> Actions:
    """The actions of a game: by default discrete, and factored for a large team."""
    if factored is None:
        factored = settings.agents > MOST_AGENTS_UNFACTORED
    return (FactoredActions if inputs.truth("factored", factored) else DiscreteActions)(settings)
