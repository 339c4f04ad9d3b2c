"""What a search that finds nothing is worth: gains planted for it to find, and what it can't see.

A plant is one departure, at one step and in about half of the episodes that reach it. There it is
played as complying, and pays a bonus; anywhere else it has its real effects. So its gain is known
in any game, and the learner must tell it from its neighbours through this game's own noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from caos_agents.game import Game
from caos_agents.learned.searcher import checked_run
from caos_agents.learned.training.episodes import Episodes, Task, make_task
from caos_agents.learned.training.rollouts import Behaviour, greedy_returns
from caos_agents.scripted import Memory, Policy
from caos_agents.scripted.rows import anyone
from caos_agents.scripted.variants import SpCaos
from caos_agents.support.progress import progress
from caos_env import TRUTH, Move, Phase, View
from caos_env.arrays import Array, Bools, Floats, Seeds
from caos_env.chance import episode_seeds

#: A step may hold a plant if complying reaches it in this share of episodes.
_LEAST_REACH = 0.1
#: The rounds of play that place the plants, and that then count how often each is taken.
_SURVEY_ROUNDS = 60_000
#: The episodes and rounds in which blind spots are sought, and how often her hand slips in them.
_TRIAL_EPISODES, _TRIAL_ROUNDS, _SLIPS = 256, 20, 0.15
_DRAW = "the public draw, which the others use in a way that her own cuts() don't declare"
_MEMORY = "the mechanism's own memory, which she can only infer from advice and messages"


class Planted(NamedTuple):
    """A gain that was planted, and the share of it that the learner took."""

    gain: float
    recovered: float


def planted_gains(
    game: Game,
    seat: int,
    gains: Sequence[float],
    *,
    steps: int | None,
    seed: int,
    algorithm: str,
    warm: bool,
    among: Sequence[Policy] | None = None,
) -> list[Planted]:
    """Train one more run, with these gains planted, or as many of them as there are steps for."""
    run, task = checked_run(game, game.checked_seats(seat), algorithm, steps, seed, among)
    count = int(np.clip(_SURVEY_ROUNDS // game.settings.horizon, 100, 4000))
    seeds = episode_seeds(seed, count, "plants")
    sites = _sites(task, seeds)
    chosen = [sites[n] for n in np.random.default_rng(seed).permutation(len(sites))]
    if not (plants := list(zip(chosen, gains, strict=False))):
        return []
    from caos_agents.learned.training.run import train
    from caos_agents.learned.training.sb3.models import MODELS

    with progress("Training on planted gains", run.steps) as advance:
        network = train(run._replace(warm=warm, bonus=_Plants(plants)), advance).best.network
    counter = _Plants(plants)
    greedy_returns(
        task._replace(bonus=counter), Behaviour(network, MODELS[algorithm].masked), seeds
    )
    return [
        Planted(gain, min(1.0, taken / count / site.reach))
        for (site, gain), taken in zip(plants, counter.taken, strict=True)
    ]


def blind_spots(
    game: Game, seat: int, seed: int, among: Sequence[Policy] | None = None
) -> list[str]:
    """What the other agents were seen to use in a trial, and her inputs leave out."""
    random, spots = np.random.default_rng(seed), set[str]()
    episodes = Episodes(
        make_task(game, seat, among=among), episode_seeds(seed, _TRIAL_EPISODES, "draws")
    )
    while not episodes.done and (view := episodes.view).round <= _TRIAL_ROUNDS:
        if _DRAW not in spots and _hidden_cut(episodes, random):
            spots.add(_DRAW)
        if _own_memory(episodes):
            spots.add(_MEMORY)
        slips = random.random(view.others.shape) < _SLIPS
        pull = view.phase is Phase.ACT
        episodes.step(Move.pull(slips[:, seat].astype(int)) if pull else Move.send(slips))
    return sorted(spots)


def _hidden_cut(episodes: Episodes, random: np.random.Generator) -> bool:
    """Whether another agent's play differs between two draws that look alike to her."""
    view, (low, high) = episodes.view, episodes.memory.interval.T
    draws = low + (high - low) * random.uniform(0.01, 0.99, view.episodes)
    # Once she is out of step with the others, their cuts are not for her to know.
    tried = _in_step(episodes) & (high - low > 1e-9)
    for other in episodes.others().values():
        plays = (_play(*other, each) for each in (view.draws, draws))
        for one, another in zip(*plays, strict=True):
            if not np.array_equal(one[tried], another[tried], equal_nan=True):
                return True
    return False


def _own_memory(episodes: Episodes) -> bool:
    """Whether another agent remembers something of the episode that CAOS and SP-CAOS don't."""
    usual = vars(SpCaos(episodes.task.features.game.planner).start(0, 1))
    for _, _, memory in episodes.others().values():
        own = Memory(**{name: part for name, part in vars(memory).items() if name not in usual})
        if any(len(np.unique(rows, axis=0)) > 1 for rows in own.arrays() if rows.size):
            return True
    return False


class _Site(NamedTuple):
    """A step, in the episodes where the advised arm's mean is at least `least`."""

    round: int
    phase: Phase
    least: float
    #: The share of compliant episodes that come to it.
    reach: float


class _Plants:
    """At a pull, the plant is the best other arm. At a tell, it is to leave out one agent."""

    def __init__(self, plants: list[tuple[_Site, float]]) -> None:
        self._plants, self.taken = plants, [0] * len(plants)

    def __call__(self, episodes: Episodes, answer: Move) -> tuple[Move, Floats]:
        view = episodes.view
        for n, (site, gain) in enumerate(self._plants):
            if (site.round, site.phase) != (view.round, view.phase):
                continue
            hit = _loyal(episodes) & (_advised_mean(episodes) >= site.least)
            if view.phase is Phase.ACT:
                hit &= answer.choice == 1
            else:
                first = view.others & (view.others.cumsum(axis=1) == 1)
                hit &= (answer.choice == TRUTH) & ~anyone(first != answer.recipients)
            self.taken[n] += int(hit.sum())
            return Move().where(hit, otherwise=answer), np.where(hit, gain / site.reach, 0.0)
        return answer, np.zeros(view.episodes)


def _sites(task: Task, seeds: Seeds) -> list[_Site]:
    settings, episodes, sites = task.features.settings, Episodes(task, seeds), []
    phases = [Phase.ACT] * (settings.arms > 1) + [Phase.TELL] * (settings.agents > 1)
    while not episodes.done:
        view, means = episodes.view, _advised_mean(episodes)[_loyal(episodes)]
        if view.phase in phases and len(means) >= _LEAST_REACH * len(seeds):
            least = float(np.median(means)) - 1e-9
            sites.append(_Site(view.round, view.phase, least, (means >= least).sum() / len(seeds)))
        episodes.step(Move())
    return sites


def _in_step(episodes: Episodes) -> Bools:
    memory = episodes.memory
    left = episodes.task.features.guide_plays_alone(episodes.view, memory)
    out: Bools = left | memory.idle | anyone(memory.departed_before)
    return ~out


def _loyal(episodes: Episodes) -> Bools:
    return _in_step(episodes) & ~anyone(episodes.memory.departed_now)


def _advised_mean(episodes: Episodes) -> Floats:
    view = episodes.view
    means: Floats = view.posterior_means[np.arange(view.episodes), episodes.memory.advised_arm]
    return means


def _play(policy: Policy, view: View, memory: Memory, draws: Floats) -> list[Array]:
    """What another agent would do and remember now, had these been the draws."""
    view, memory = view.replace(draws=draws), memory.copy()
    choice, recipients = policy.act(view, memory)
    move = np.broadcast_to(choice, view.episodes), np.broadcast_to(recipients, view.others.shape)
    return [*move, *memory.arrays()]
