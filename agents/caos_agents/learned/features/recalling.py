"""The searcher's inputs, version 3: those of version 2, and what has passed between the agents.

Against others who come back after a quarrel, her counts of rewards are not all that matters. What
they hold against her follows from the last few rounds' messages, and an arm that she is only shown
hints at rewards that she wasn't told.
"""

from typing import Any

import numpy as np

from caos_agents.learned.features.relative import Features, in_slots
from caos_agents.scripted import Memory
from caos_agents.scripted.rows import anyone
from caos_env import NOTHING, Move, Settings, View
from caos_env.arrays import Array, Bools, Floats32, Ints

#: She recalls so many rounds in full.
ROUNDS_RECALLED = 3
#: She counts what she never heard, and what she withheld, up to this.
_MOST = 4
#: What she recalls of each other agent in a round, besides his arm.
_FLAGS = ("showed_to", "told_to", "told", "unheard")


class Recalling(Features):
    """`Features`, and the recent rounds. She keeps her choices while she has something to infer."""

    version = 3

    def start(self, seat: int, episodes: int) -> Memory:
        memory, agents = super().start(seat, episodes), self.settings.agents
        rounds = episodes, ROUNDS_RECALLED
        #: The latest round first. Her own column has the arm that she really pulled.
        memory.past_arms = np.full((*rounds, agents), NOTHING, np.int16)
        memory.past_flags = np.zeros((*rounds, len(_FLAGS), agents), np.bool_)
        memory.past_strayed = np.zeros(rounds, np.bool_)
        #: By arm, the pulls that she was shown and whose rewards she never heard.
        memory.unheard = np.zeros((episodes, self.settings.arms), np.int8)
        #: By agent, the last arm that he showed, and how often she told him less than he told her.
        memory.last_shown = np.full((episodes, agents), NOTHING, np.int16)
        memory.slights = np.zeros((episodes, agents), np.int8)
        return memory

    def read(self, view: View, memory: Memory) -> tuple[Floats32, Move]:
        if view.opens_round and view.round > 1:
            self._recall(view, memory)
        return super().read(view, memory)

    def guide_plays_alone(self, view: View, memory: Memory) -> Bools:
        # B goes by her counts alone, so it would throw away what the unheard pulls hint at.
        alone: Bools = super().guide_plays_alone(view, memory) & ~anyone(memory.unheard > 0)
        return alone

    @staticmethod
    def widths(settings: Settings) -> dict[str, int]:
        others, arms = settings.agents - 1, settings.arms
        return Features.widths(settings) | {
            "past_flags": ROUNDS_RECALLED * len(_FLAGS) * others,
            "past_showed": (ROUNDS_RECALLED + 1) * 2 * others,
            "past_strayed": ROUNDS_RECALLED,
            "past_by_slot": (2 * ROUNDS_RECALLED + 2) * arms,
            "slights": others,
        }

    def _recall(self, view: View, memory: Memory) -> None:
        """Take in the round just played."""
        arms = _arms(view)
        unheard = (arms != NOTHING) & (view.heard == NOTHING)
        flags = np.stack([view.showed_to, view.told_to, view.told, unheard], axis=1)
        memory.past_arms = _pushed(memory.past_arms, arms)
        memory.past_flags = _pushed(memory.past_flags, flags)
        memory.past_strayed = _pushed(memory.past_strayed, view.arm != memory.advised_arm)
        news = self._by_arm_count(np.where(unheard, arms, NOTHING)).clip(0, _MOST)
        memory.unheard = np.minimum(memory.unheard + news, _MOST).astype(np.int8)
        memory.last_shown = np.where(arms != NOTHING, arms, memory.last_shown).astype(np.int16)
        memory.slights = np.minimum(memory.slights + (view.told & ~view.told_to), _MOST)

    def _columns(self, view: View, memory: Memory, advice: Move) -> dict[str, Any]:
        others, rows = np.arange(self.settings.agents) != view.seat, view.episodes
        arms = np.concatenate([_arms(view)[:, None], memory.past_arms], axis=1)
        theirs, hers = arms[..., others], arms[..., ~others]
        showed = theirs != NOTHING
        past = [each[:, n] for each in (theirs, hers) for n in range(1, ROUNDS_RECALLED + 1)]
        by_arm = [*map(self._by_arm_count, [*past, memory.last_shown[:, others]]), memory.unheard]
        return super()._columns(view, memory, advice) | {
            "past_flags": memory.past_flags[..., others].reshape(rows, -1),
            "past_showed": np.hstack([showed, showed & (theirs != hers)]).reshape(rows, -1),
            "past_strayed": memory.past_strayed,
            "past_by_slot": in_slots(by_arm, memory.slots),
            "slights": memory.slights[:, others],
        }


def _arms(view: View) -> Ints:
    """Each agent's arm in the view's round, as far as she knows it from either receipt."""
    return np.where(view.heard != NOTHING, view.heard, view.shown)


def _pushed(past: Array, latest: Array) -> Array:
    return np.concatenate([latest[:, None].astype(past.dtype), past[:, :-1]], axis=1)
