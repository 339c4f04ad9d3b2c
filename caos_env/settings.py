"""What defines the environment, frozen and validated once."""

import sys
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Any

from caos_env.priors.kinds import Prior, PriorLike, make_prior
from caos_env.priors.tally import Tally
from caos_env.support import inputs
from caos_env.support.blame import is_users
from caos_env.support.errors import CaosError

MAX_AGENTS = 1_000
MAX_HORIZON = 1_000_000
#: Far past any payoff, and low enough that no sum of costs overflows a float32.
MAX_TELL_COST = 1e12
RELAYS = ("bundled", "step", "off")
#: The settings that take a game outside the paper's model. Both are 0 unless they are given.
FRICTIONS = ("tell_cost", "loss")


class Phase(IntEnum):
    """The steps of a round, in the order of play."""

    REPORT = 0
    ACT = 1
    SHOW = 2
    TELL = 3
    RELAY = 4

    def __eq__(self, other: object) -> bool:
        return _refuse_text(other) if type(other) is str else int.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not _refuse_text(other) if type(other) is str else int.__ne__(self, other)

    __hash__ = int.__hash__


def _refuse_text(text: str) -> bool:
    """In a user's rule, `view.phase == "act"` would be false for ever, and in silence."""
    if is_users(str(sys._getframe(2).f_globals.get("__name__"))):
        name = text.upper() if text.upper() in Phase.__members__ else "ACT"
        raise CaosError(
            f"a phase never equals the text {inputs.quoted(text)}: write "
            f"`view.phase is Phase.{name}`, after `from caos_env import Phase`"
        )
    return False


@dataclass(frozen=True, init=False)
class Settings:
    """The size of the game, its prior, which messages exist, and their frictions."""

    agents: int
    horizon: int
    prior: Prior
    relay: str
    reports: bool
    forgery: bool
    signed: bool
    #: What an agent pays, in the tell phase, for each other agent to whom she sends her reward.
    tell_cost: float = 0.0
    #: The chance that a show, a tell or a relay is lost on its way to one recipient.
    loss: float = 0.0

    def __init__(
        self,
        *,
        agents: int = 3,
        horizon: int = 6,
        prior: PriorLike = "needle",
        arms: int | None = None,
        relay: str = "bundled",
        reports: bool = False,
        forgery: bool = False,
        signed: bool = True,
        tell_cost: float = 0.0,
        loss: float = 0.0,
    ) -> None:
        vars(self).update(
            agents=inputs.whole("agents", agents, 1, MAX_AGENTS),
            horizon=inputs.whole("horizon", horizon, 1, MAX_HORIZON),
            prior=make_prior(prior, arms),
            relay=inputs.one_of("relay", relay, RELAYS),
            reports=inputs.truth("reports", reports),
            forgery=inputs.truth("forgery", forgery),
            signed=inputs.truth("signed", signed),
            tell_cost=_friction("tell_cost", tell_cost, MAX_TELL_COST),
            loss=_friction("loss", loss, 1),
        )

    @property
    def arms(self) -> int:
        """The number of arms, which the prior fixes."""
        return self.prior.arms

    @cached_property
    def tally(self) -> Tally:
        """The values that an arm can pay, and how they are counted."""
        return self.prior.tally

    @property
    def frictions(self) -> dict[str, float]:
        """`tell_cost` and `loss`, where they are not 0. It is empty in the paper's model."""
        return {name: getattr(self, name) for name in FRICTIONS if getattr(self, name)}

    @cached_property
    def phases(self) -> tuple[Phase, ...]:
        """The phases of one round. Each is one step of the environment."""
        absent = {Phase.REPORT: not self.reports, Phase.RELAY: self.relay != "step"}
        return tuple(phase for phase in Phase if not absent.get(phase))

    @cached_property
    def phase_after(self) -> dict[Phase, Phase]:
        """The phase that follows each one."""
        return dict(zip(self.phases, self.phases[1:] + self.phases[:1], strict=True))

    def choices(self, phase: Phase) -> int:
        """How many alarms, arms or claims there are to choose from in a phase."""
        if phase in (Phase.SHOW, Phase.TELL) and self.forgery:
            return 1 + len(self.tally.values) * self.arms
        return {Phase.REPORT: 2, Phase.ACT: self.arms}.get(phase, 1)

    def to_dict(self) -> dict[str, Any]:
        """The settings as a game file holds them: `Settings(**it)` gives them back.

        A friction of 0 is left out, so that stored games without any keep their digests.
        """
        names = [field.name for field in fields(self) if field.name not in FRICTIONS]
        plain = {name: getattr(self, name) for name in names}
        return plain | {"prior": self.prior.to_dict()} | self.frictions


def _friction(key: str, value: object, most: float) -> float:
    number = inputs.number(key, value)
    if not 0 <= number <= most:
        raise CaosError(f"{key} must be within 0..{most:g}, not {inputs.quoted(value)}")
    return abs(number)  # -0.0 passes the test.
