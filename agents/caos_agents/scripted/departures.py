"""Did she depart? The one comparison of a move with the move that was due."""

from typing import NamedTuple

import numpy as np

from caos_env import TRUTH, Move, Phase, View
from caos_env.arrays import Array, Bools, Floats, Ints
from caos_env.support.jit import compiled


class Difference(NamedTuple):
    """The ways in which a move's effect isn't that of the move due, each as `[episodes]`."""

    #: Another alarm or arm, or a message that says something else. A lie to nobody is no lie.
    choice: Bools
    #: Whether she left out a recipient, and whether she added one.
    withheld: Bools
    added: Bools

    @property
    def departed(self) -> Bools:
        """Where the moves differ in any way."""
        return self.choice | self.withheld | self.added


def difference(view: View, made: Move, due: Move) -> Difference:
    """How the move that she `made` at this view differs from the one that was `due`."""
    choice, withheld, added = np.zeros((3, view.episodes), np.bool_)
    np.not_equal(made.choice, due.choice, out=choice)
    if view.phase > Phase.ACT:
        sent = view.others & made.recipients
        _mark_recipients(withheld, added, sent, view.others & due.recipients)
        if choice.any():
            (arm, reward), (due_arm, due_reward) = (claimed(view, m.choice) for m in (made, due))
            choice = (arm != due_arm) | (reward != due_reward) & (view.phase is Phase.TELL)
            choice &= sent.any(axis=1)
    return Difference(choice, withheld, added)


def claimed(view: View, claims: Array | int) -> tuple[Ints, Floats]:
    """`[episodes]` each: the arm and the reward that her claims assert."""
    arms, values = view.settings.tally.claimed(claims)
    true, rewards = np.equal(claims, TRUTH), view.settings.tally.values[values]
    return np.where(true, view.arm, arms), np.where(true, view.reward, rewards)


@compiled(_nrt=False)
def _mark_recipients(withheld: Bools, added: Bools, sent: Bools, owed: Bools) -> None:
    for agent in range(sent.shape[1]):
        for e in range(sent.shape[0]):
            withheld[e] |= owed[e, agent] & ~sent[e, agent]
            added[e] |= sent[e, agent] & ~owed[e, agent]
