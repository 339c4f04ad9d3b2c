"""Agents who now and then move at random, so that a policy is seen off the path too."""

from typing import NamedTuple

import numpy as np

from caos_env import Move, Phase, Settings, View
from caos_env.arrays import Bools, Floats, Ints

#: The episodes that are played: so many moves' worth, within these bounds.
_MOVES, _FEWEST, _MOST = 200_000, 32, 4_096


class Tremble(NamedTuple):
    """By episode: whether an agent moves at random, how often, and from which round."""

    trembles: Bools
    chance: Floats
    begins: Ints
    luck: np.random.Generator

    def spoil(self, view: View, move: Move) -> Move:
        """The move, but for her slips."""
        choices = self.luck.integers(view.settings.choices(view.phase), size=view.episodes)
        slip = Move(choices, (self.luck.random(view.others.shape) < 0.5) & (view.phase > Phase.ACT))
        slips = self.trembles & (self.luck.random(view.episodes) < self.chance)
        return slip.where(slips & (view.round >= self.begins), move)


def trembles(settings: Settings, moves: int = _MOVES) -> list[Tremble]:
    """One for each seat, over about so many moves. In each episode at least one agent is spared."""
    steps = settings.horizon * len(settings.phases)
    episodes = int(np.clip(moves // (steps * settings.agents), _FEWEST, _MOST))
    luck = np.random.default_rng(0)
    # One of the rest trembles, or in half of the episodes any number.
    order = luck.permuted(np.tile(np.arange(settings.agents), (episodes, 1)), axis=1)
    many = luck.integers(1, max(settings.agents, 2), episodes)
    tremblers = order < np.where(luck.random(episodes) < 0.5, many, 1)[:, None]
    # They slip from about once a game to every other move, and some slip only after a while.
    chance = (1 / steps) ** luck.uniform(0.2, 1.1, episodes)
    begins = luck.integers(1, settings.horizon + 1, episodes) ** luck.integers(2, size=episodes)
    return [Tremble(hers, chance, begins, luck) for hers in tremblers.T]
