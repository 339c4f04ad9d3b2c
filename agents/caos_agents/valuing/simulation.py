"""Payoffs by simulation, with confidence intervals."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from caos_agents.admission import LineUpLike, admit_all, has_function, one_at_a_time
from caos_agents.contract import checked_profile
from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.scripted import Table
from caos_agents.support.confidence import half_width, unseen, z_value
from caos_agents.support.progress import progress
from caos_env import Settings, TooLargeError
from caos_env.arrays import Floats, Seeds
from caos_env.batch import episode_bytes
from caos_env.chance import episode_seeds
from caos_env.support import inputs

MAX_EPISODES = 10_000_000
MAX_PAYOFFS = 200_000_000
MOST_USUAL_EPISODES = 400_000
_BATCH_BYTES = 3e7


class Sample(NamedTuple):
    """`[episodes, agents]` outcomes, net of costs. A pull counts as its arm's true mean."""

    payoffs: Floats
    regrets: Floats


class Estimate(NamedTuple):
    """A figure and its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def exactly(cls, value: float) -> "Estimate":
        """A figure that has no error."""
        return cls(value, value, value)

    @property
    def exact(self) -> bool:
        """Whether the figure has no error."""
        return self.low == self.high


def simulate(
    game: GameLike, policies: LineUpLike, *, episodes: int, seed: int = 0, purpose: str = ""
) -> Sample:
    """Play fresh episodes. The same `seed` and `purpose` give any policies the same luck."""
    game, payoffs, best = game_from(game), [], []
    for table in tables(game, policies, episodes, seed, purpose):
        payoffs.append(table.play())
        best.append(game.settings.horizon * table.batch.means.max(axis=1, keepdims=True))
    earned = np.concatenate(payoffs)
    return Sample(earned, np.concatenate(best) - earned)


def tables(
    game: Game, policies: LineUpLike, episodes: int, seed: int, purpose: str
) -> Iterator[Table]:
    """The episodes of a simulation, a batch at a time."""
    episodes = inputs.whole("episodes", episodes, 2, MAX_EPISODES)
    if episodes * game.settings.agents > MAX_PAYOFFS:
        raise TooLargeError(f"episodes times agents must be at most {MAX_PAYOFFS:,}")
    seeds = episode_seeds(seed, episodes, f"simulation {purpose}")
    return tables_for(game, policies, seeds)


def tables_for(game: Game, policies: LineUpLike, seeds: Seeds) -> Iterator[Table]:
    """The episodes of these seeds. A function that takes them singly sees each one whole."""
    lineup = admit_all(game, policies)
    singly = any(one_at_a_time([each]) and has_function([each]) for each in lineup)
    size = 1 if singly else max(1, int(_BATCH_BYTES / episode_bytes(game.settings)))
    lineup = checked_profile(lineup, exact=False)
    with progress("Simulating", len(seeds)) as advance:
        for start in range(0, len(seeds), size):
            yield Table(game.settings, lineup, some := seeds[start : start + size])
            advance(len(some))


def estimate(samples: Floats, among: int = 1, *, span: float = 0.0) -> Estimate:
    """The mean, with an interval that holds together with `among - 1` others (Bonferroni).

    Given the `span` by which an event could move a sample, the interval allows for one that was too
    rare to turn up.
    """
    mean, error = float(samples.mean()), float(samples.std(ddof=1)) / math.sqrt(len(samples))
    half = half_width(error, len(samples), span, among)
    return Estimate(mean, mean - half, mean + half)


def episodes_needed(samples: Floats, jointly: int, span: float, half: float) -> float:
    """About how many samples like these bring `estimate`'s interval down to `half` each way."""
    spread = (z_value(jointly) * samples.std(ddof=1) / half) ** 2
    rare = span * unseen(jointly) / half
    return float(spread / 2 + math.hypot(spread / 2, rare))


def usual_episodes(settings: Settings) -> int:
    """As many episodes as a few seconds allow: 400,000 of a small game, and never under 500."""
    work = settings.horizon * settings.agents * settings.arms
    return min(MOST_USUAL_EPISODES, max(500, 22_000_000 // work))
