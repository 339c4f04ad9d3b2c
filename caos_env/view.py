"""What one agent sees, and what she answers, in a batch of episodes."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np

from caos_env.arrays import Array, Bools, Floats, Ints
from caos_env.rules import TRUTH, State
from caos_env.settings import Phase, Settings
from caos_env.support.errors import CaosError
from caos_env.support.jit import compiled

Field = TypeVar("Field")
#: NumPy copies rows up to this long more slowly than a compiled loop does.
SHORT_ROW = 8


@compiled
def _row_of(field: Array, row: int) -> Array:
    """`field[:, row].copy()`."""
    hers = np.empty((field.shape[0], field.shape[2]), field.dtype)
    for column in range(field.shape[2]):
        for e in range(field.shape[0]):
            hers[e, column] = field[e, np.uint64(row), column]
    return hers


class _Hers(Generic[Field]):
    """Her row of a field of the state, copied when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, view: "View", owner: type) -> Field:
        if view is None:
            return cast(Field, self)
        field = getattr(view._state, self._name)
        short = field.shape[2] <= SHORT_ROW
        hers = _row_of(field, view._row) if short else field[:, view._row].copy()
        vars(view)[self._name] = hers
        return cast(Field, hers)


class View:
    """One seat's observation. Read it before the next step; the arrays are yours to keep.

    The fields about messages are `[episodes, agents]`, with a column for each agent, herself
    included. They are cleared when she next pulls an arm, so a new round opens with last round's.
    """

    #: `[episodes, arms]`: how many rewards she knows of each arm, her own and those she heard.
    pulls = _Hers[Ints]()
    #: `[episodes, arms]`: their sum. Under a `DiscretePrior` it counts each value; see `counts`.
    totals = _Hers[Floats]()
    #: Who raised the alarm in the latest report phase.
    alarms = _Hers[Bools]()
    #: The arm that each agent showed her, or `NOTHING`. Her own column is the arm she claimed.
    shown = _Hers[Ints]()
    #: Who told her his reward.
    told = _Hers[Bools]()
    #: Who told her his reward one round earlier.
    told_before = _Hers[Bools]()
    #: Who sent her a relay.
    relayed = _Hers[Bools]()
    #: How many receipts each relay carried, not counting her own.
    carried = _Hers[Ints]()
    #: The arm on each agent's reward receipt, if she holds it by any route, or `NOTHING`.
    heard = _Hers[Ints]()
    #: The reward on that receipt, or 0.
    rewards = _Hers[Floats]()
    #: Whose reward is her own, or was told or relayed by an agent whom she told.
    vouched = _Hers[Bools]()
    #: Who sent her a receipt that failed its check. Her own column says that she lied.
    forged = _Hers[Bools]()
    #: Whom she showed her arm.
    showed_to = _Hers[Bools]()
    #: Whom she told her reward.
    told_to = _Hers[Bools]()
    #: Whom she sent her relay.
    relayed_to = _Hers[Bools]()
    #: `[episodes]`, in an exact search only: each draw is the middle of an interval this wide.
    widths: Floats | None = None
    #: The same for her coins.
    coin_widths: Floats | None = None

    def __init__(
        self,
        settings: Settings,
        state: State,
        seat: int,
        round: int,
        phase: Phase,
        draws: Floats,
        toss: Callable[[], Floats] | None = None,
    ) -> None:
        self.settings = settings
        self.seat = seat
        #: From 1. It is `horizon + 1` once the episodes are over.
        self.round = round
        self.phase = phase
        #: `[episodes]`: the public draw that opened this round.
        self.draws = draws
        self.episodes = len(draws)
        self._state, self._toss = state, toss
        # A state rebuilt from one seat's flat observations holds her row alone.
        self._row = seat if state.pulls.shape[1] > 1 else 0

    @property
    def opens_round(self) -> bool:
        """Whether this is the round's first phase, so that last round's messages are all in."""
        return self.phase is self.settings.phases[0]

    @property
    def arm(self) -> Ints:
        """`[episodes]`: the arm that she pulled last."""
        return self.heard[:, self.seat]

    @property
    def reward(self) -> Floats:
        """`[episodes]`: what it paid."""
        return self.rewards[:, self.seat]

    @property
    def counts(self) -> Floats:
        """`[episodes, arms, values]`: how often she knows each arm to have paid each value."""
        if self.settings.prior.noise:
            raise CaosError("Gaussian rewards have no counts; read pulls and totals")
        return self.settings.tally.counts(self.pulls, self.totals)

    @property
    def sums(self) -> Floats:
        """`[episodes, arms]`: the sum of the rewards that she knows of each arm."""
        return self.settings.tally.sums(self.pulls, self.totals)

    @cached_property
    def coins(self) -> Floats:
        """`[episodes]`: a uniform draw for this step that nobody else sees, to play at random."""
        if self._toss is None:
            raise CaosError("this view has no private coins; give it some with replace(coins=...)")
        return self._toss()

    @cached_property
    def posterior_means(self) -> Floats:
        """`[episodes, arms]`: each arm's expected reward, given every reward that she knows."""
        return self.settings.prior.posterior_means(self.pulls, self.totals)

    @cached_property
    def others(self) -> Bools:
        """`[episodes, agents]`: everyone but her."""
        everyone = np.ones((self.episodes, self.settings.agents), np.bool_)
        everyone[:, self.seat] = False
        return everyone

    def replace(self, **fields: Array) -> "View":
        """A copy in which some fields read differently, for a wrapper to hand to its policy."""
        other = copy.copy(self)
        vars(other).update(fields)
        return other


class Move(NamedTuple):
    """One seat's answer to a view. The default, `Move()`, is silence."""

    #: `[episodes]`, or one value for all: an alarm (0 or 1), an arm, or a message's claim.
    choice: Array | int = 0
    #: `[episodes, agents]`, or one value for all: who gets the message.
    recipients: Bools | bool = False

    @classmethod
    def pull(cls, arms: Array | int) -> "Move":
        """The act phase's move."""
        return cls(arms)

    @classmethod
    def send(cls, recipients: Bools | bool, claim: Array | int = TRUTH) -> "Move":
        """The move of the show, tell and relay phases. A false claim needs `forgery`."""
        return cls(claim, recipients)

    @classmethod
    def report(cls, alarm: Bools | bool) -> "Move":
        """The report phase's move."""
        return cls(alarm)

    def where(self, episodes: Bools, otherwise: "Move") -> "Move":
        """This move in the marked episodes, and another in the rest."""
        choice: Any = np.where(episodes, self.choice, otherwise.choice)
        return Move(choice, np.where(episodes[:, None], self.recipients, otherwise.recipients))
