"""A move, and what an agent knows, in words."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from caos_env import TRUTH, Phase, Settings
from caos_env.support.words import numbered

_VERBS = {Phase.SHOW: "shows her arm to", Phase.TELL: "tells", Phase.RELAY: "relays to"}


class Deed(NamedTuple):
    """What was asked of a seat at one step, and what she did."""

    seat: int
    phase: Phase
    #: An alarm, an arm or a claim, and the recipients.
    asked: int
    asked_to: tuple[int, ...]
    did: int
    did_to: tuple[int, ...]

    def words(self, settings: Settings) -> str:
        """Such as `pulls arm 1 instead of arm 0`."""
        if self.phase is Phase.REPORT:
            quiet = "keeps quiet instead of raising the alarm"
            return "raises a false alarm" if self.did else quiet
        if self.phase is Phase.ACT:
            return f"pulls arm {self.did} instead of arm {self.asked}"
        words = f"{_VERBS[self.phase]} {numbered('agent', self.did_to)}"
        if self.did_to != self.asked_to:
            words += f" instead of {numbered('agent', self.asked_to)}"
        if self.did != TRUTH and self.did_to:
            words += f", claiming {self._claim(settings, self.did)}"
        elif self.asked != TRUTH and self.asked_to and self.did_to:
            words += f", truly and not claiming {self._claim(settings, self.asked)}"
        return words

    def _claim(self, settings: Settings, claim: int) -> str:
        arm, value = settings.tally.claimed(claim)
        reward = f" and reward {settings.tally.values[value]:g}"
        return f"arm {arm}" + reward * (self.phase is Phase.TELL)


def marked(agents: Iterable[bool]) -> tuple[int, ...]:
    """The agents of a row of booleans."""
    return tuple(agent for agent, is_in in enumerate(agents) if is_in)


def evidence(settings: Settings, pulls: Sequence[int], totals: Sequence[float]) -> str:
    """One agent's counts, such as `2 of 3 on arm 0 and 0 of 1 on arm 2`. Empty if she has none."""
    return " and ".join(_by_arm(settings, pulls, totals))


def _by_arm(settings: Settings, pulls: Sequence[int], totals: Sequence[float]) -> Iterator[str]:
    tally = settings.tally
    for arm in np.flatnonzero(pulls).tolist():
        if settings.prior.noise:
            yield f"a mean of {totals[arm] / pulls[arm]:.2f} from {pulls[arm]} on arm {arm}"
        elif tally.coins:
            yield f"{totals[arm]:.0f} of {pulls[arm]} on arm {arm}"
        else:
            paid = zip(tally.values, tally.counts(pulls, totals)[arm], strict=True)
            each = (f"{value:g}" + f" (x{n:.0f})" * int(n > 1) for value, n in paid if n)
            yield f"{', '.join(each)} on arm {arm}"
