"""Her ways to play a round, and how many there can be."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from caos_agents.support.fingerprints import fingerprints, group
from caos_env import Phase, Settings
from caos_env.arrays import Array, Bools, Floats, Ints

#: In place of a standing: nobody will talk to her again, and B is her best.
ALONE = -1


class Menu(NamedTuple):
    """Her options in a round, a row each: an arm, and then her messages given its reward."""

    setup: Ints
    arm: Ints
    #: `[rows, values]`: whether it is a way to go on after each reward.
    own: Bools
    #: `[rows, arms]`: the others' pulls whose rewards count from then on.
    shared: Ints
    #: Whether she hears only some of those. Its value is then just an upper bound.
    hidden: Bools
    #: The standing that it leads to.
    standing: Ints
    #: Whether it is what the mechanism asks of her.
    usual: Bools
    #: What she pays for telling.
    cost: Floats
    #: `[rows, phases]` and `[rows, phases, agents]`, by `Phase`: her moves, and those asked of her.
    choices: Ints
    recipients: Bools
    asked: Ints
    asked_to: Bools
    #: `[rows, phases]`: where the two differ.
    departed: Bools

    def take(self, rows: Ints) -> "Menu":
        """Just these rows."""
        return Menu._make(field[rows] for field in self)

    def effects(self) -> Sequence[Array]:
        """All that the value of an option depends on, but its cost."""
        return self.arm, self.own, self.shared, self.hidden, self.standing, self.usual

    def distinct(self) -> "Menu":
        """The first option with each effect, in an order that the effects alone decide."""
        effects = fingerprints(self.effects(), len(self.arm))
        _, firsts = group(fingerprints([self.setup, effects], len(effects)))
        return self.take(firsts[np.lexsort((effects[firsts, 0], self.setup[firsts]))])


def most_options(settings: Settings, listeners: Ints | int) -> Floats:
    """In how many ways she can play a round, with so many others to send to."""
    messages = sum(phase > Phase.ACT for phase in settings.phases)
    lies = (1 + settings.arms) * settings.choices(Phase.TELL)
    claims = len(settings.tally.values) * lies if settings.forgery else 1
    return np.asarray(settings.arms * claims * 2.0 ** (messages * listeners + settings.reports))


def row_cost(agents: int) -> float:
    """The time that a row takes, in worlds of a game of three."""
    return max(1, agents**2 / 12)
