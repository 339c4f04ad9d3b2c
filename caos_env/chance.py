"""Every random event of an episode, as a function of the episode's seed.

A draw depends on (seed, purpose, round, agent) and on nothing that was done before it. So an
episode is the same alone or in a batch, and two policies can be compared on the same luck.
"""

import math

import numpy as np

from caos_env.arrays import Bools, Floats, Ints, Seeds
from caos_env.support import inputs
from caos_env.support.jit import compiled
from caos_env.support.startup import inner

_INSTANCE, _REWARD, _ANGLE, _PUBLIC, _NEXT_EPISODE, _LOSS, _COIN = range(7)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_DRAW_CELLS = 2.0**23


@compiled
def mix(word: np.uint64) -> np.uint64:
    """Scramble 64 bits: the output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inner()
def _bits(seed: np.uint64, purpose: int, round: int, index: int) -> np.uint64:
    position = np.uint64((purpose << 56) + (round << 24) + index + 1)
    return mix(mix(seed + _GOLDEN) + position * _GOLDEN)


@compiled
def uniform_from(bits: np.uint64) -> float:
    """Uniform strictly between 0 and 1, so that means of exactly 0 and 1 are kept."""
    return float((np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52)


@inner()
def _uniform(seed: np.uint64, purpose: int, round: int, index: int) -> float:
    return uniform_from(_bits(seed, purpose, round, index))


@compiled
def instance_uniforms(seeds: Seeds, count: int) -> Floats:
    """`count` uniform numbers an episode, for a prior to turn into arm means."""
    uniforms = np.empty((len(seeds), count))
    for e in range(len(seeds)):
        for index in range(count):
            uniforms[e, index] = _uniform(seeds[e], _INSTANCE, 0, index)
    return uniforms


@compiled
def public_draws(seeds: Seeds, round: int) -> Floats:
    """The draw that opens a round. It has 24 bits, so that a float32 holds it exactly."""
    draws = np.empty(len(seeds))
    for e in range(len(seeds)):
        cell = math.floor(_uniform(seeds[e], _PUBLIC, round, 0) * _DRAW_CELLS)
        draws[e] = (cell + 0.5) / _DRAW_CELLS
    return draws


@compiled
def private_coins(seeds: Seeds, round: int, phase: int, seat: int) -> Floats:
    """The draw that one seat alone sees at one step."""
    coins = np.empty(len(seeds))
    for e in range(len(seeds)):
        coins[e] = _uniform(seeds[e], _COIN, round, (phase << 10) + seat)
    return coins


@compiled(_nrt=False)
def draw_rewards(
    drawn: Floats, seeds: Seeds, round: int, tails: Floats, arms: Ints, values: Floats, noise: float
) -> None:
    """Fill in each agent's reward: one of the values, or Gaussian if there is noise.

    `tails` is as `Prior.deal` gives it.
    """
    steps = len(values) - 1
    for e in range(arms.shape[0]):
        for i in range(arms.shape[1]):
            luck = _uniform(seeds[e], _REWARD, round, i)
            if noise == 0:
                value = 0
                for step in range(steps):
                    value += luck < tails[e, np.uint64(arms[e, i] * steps + step)]
                drawn[e, i] = values[np.uint64(value)]
            else:
                angle = 2 * math.pi * _uniform(seeds[e], _ANGLE, round, i)
                normal = math.sqrt(-2 * math.log(luck)) * math.cos(angle)
                drawn[e, i] = np.float32(tails[e, arms[e, i]] + noise * normal)


@compiled
def lost_messages(seeds: Seeds, round: int, phase: int, agents: int, loss: float) -> Bools:
    """`[episodes, sender, recipient]`: which messages of a phase are lost, if they are sent.

    A message that is lost at one `loss` is lost at any higher one.
    """
    lost = np.zeros((len(seeds), agents, agents), np.bool_)
    for e in range(len(seeds)):
        for sender in range(agents):
            for recipient in range(agents):
                index = (phase << 20) + (sender << 10) + recipient  # There are under 2**10 agents.
                luck = _uniform(seeds[e], _LOSS, round, index)
                lost[e, sender, recipient] = luck < loss and sender != recipient
    return lost


@compiled
def next_seeds(seeds: Seeds) -> Seeds:
    """The seed of the episode that follows each of these."""
    following = np.empty_like(seeds)
    for e in range(len(seeds)):
        following[e] = _bits(seeds[e], _NEXT_EPISODE, 0, 0)
    return following


def checked_seed(seed: object) -> int:
    """A seed as a whole number of 64 bits."""
    return inputs.whole("seed", seed, 0, 2**64 - 1)


def episode_seeds(seed: int, episodes: int, purpose: str = "") -> Seeds:
    """Seeds for many episodes. Different purposes get unrelated episodes from one `seed`."""
    source = np.random.SeedSequence(checked_seed(seed), spawn_key=tuple(purpose.encode()))
    return np.random.default_rng(source).integers(2**64, size=episodes, dtype=np.uint64)
