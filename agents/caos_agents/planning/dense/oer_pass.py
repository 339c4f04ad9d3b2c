"""OER over dense layers, for Beta priors and a team that all pull the arm with the top index.

B's value depends on the pulls that a lone agent would end with: those so far, plus the rounds left.
The states that share this `end` form one backward induction. A round together adds to it, so the
pass solves the largest `end` first, and keeps a layer only until the round before it is done.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from caos_agents.planning.dense.lattice import Lattice, lattice_need, suits_lattice
from caos_agents.planning.dense.oer_kernels import TeamRound, fall_back, take_rho
from caos_agents.planning.dense.solo_values import solo_step
from caos_agents.planning.planner import TIE
from caos_agents.planning.sizing import counting
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.team import Team
from caos_agents.planning.teams.builtin import Greedy, IndexTeam, Ucb, ignores_names
from caos_agents.support.progress import progress
from caos_agents.support.threads import Crew
from caos_env.arrays import Array, Bools, Floats, Ints
from caos_env.priors.kinds import BetaPrior

#: Decisions after a coalition has shrunk are kept too, if there are no more than about this many.
_SPARE_DECISIONS = 5e8
#: How many steps of a dense pass take as long as one state that is worked out on demand.
STEPS_A_STATE = 3_000
_MOST_PULLS = 2_000


class _Stage(NamedTuple):
    """A layer of states in one round, and the sizes that a coalition can have there."""

    round: int
    pulls: int
    sizes: list[int]


class OerPass:
    """Whether a coalition of each size would stay, at every state, and the values in round 1."""

    def __init__(self, team: IndexTeam, efficient: bool, ram: MemoryLimit) -> None:
        self._team, self._ram = team, ram
        self._agents, self._horizon = agents, horizon = team.settings.agents, team.settings.horizon
        prior = cast(BetaPrior, team.settings.prior)
        self._prior = prior.alpha[None], (prior.alpha + prior.beta)[None]
        self._lattice = Lattice(prior.arms, ignores_names(team), ram)
        #: By (size, round, pulls): a bit for each state.
        self._stays: dict[tuple[int, int, int], Array] = {}
        stages = list(_stages(agents, horizon, efficient))
        # Members are ranked from 1. A coalition shrinks from the back, and never to one.
        values = {
            (size, rank): _Ring(size, stages, self._lattice, whole=size == agents)
            for size in stages[-1].sizes
            for rank in range(size, size - 1 if efficient else 1, -1)
        }
        self._run(stages, values, keeps_all=sum(self._work(stages)) <= 2 * _SPARE_DECISIONS)
        ranks = np.arange(1, agents + 1).clip(agents if efficient else 2).tolist()
        self.opening_values: Floats = np.array([values[agents, r][stages[-1]][0] for r in ranks])

    def widen(self, size: int) -> None:
        """Decide for a coalition of this size in pools that lack any number of rewards, too."""
        stages = [_Stage(*layer, [size]) for layer in _layers(self._agents, self._horizon)]
        last_member = _Ring(size, stages, self._lattice, whole=False)
        self._run(stages, {(size, size): last_member}, keeps_all=True)

    def stays(self, size: int, round: int, pulls: Ints, totals: Floats) -> Bools | None:
        """Whether all members gain, at states with equal pulls in all. `None` if it isn't known."""
        total = int(pulls[0].sum())
        if (bits := self._stays.get((size, round, total))) is None:
            return None
        byte, bit = np.divmod(self._lattice[total].places(pulls, totals), 8)
        stays: Bools = bits[byte] >> bit & 1 == 1
        return stays

    def _work(self, stages: list[_Stage]) -> list[int]:
        return [self._lattice[stage.pulls].size * (1 + len(stage.sizes)) for stage in stages]

    def _run(
        self, stages: list[_Stage], values: dict[tuple[int, int], "_Ring"], keeps_all: bool
    ) -> None:
        work = self._work(stages)
        pairs = None if keeps_all or (2, 2) not in values or self._agents == 2 else values[2, 2]
        with Crew() as crew, progress("solving", sum(work)) as advance:
            solos = self._solo_layers(stages, pairs, crew)
            for stage, solo, states in zip(stages, solos, work, strict=True):
                kept = keeps_all or self._agents in stage.sizes
                for size in stage.sizes:
                    self._solve(stage, size, solo, values, crew)
                    if kept and stage.round < self._horizon:
                        self._keep(stage, size, values[size, size][stage] > solo)
                advance(states)

    def _solo_layers(
        self, stages: list[_Stage], pairs: "_Ring | None", crew: Crew
    ) -> Iterator[Floats]:
        """B's values at each stage. Those of the next stage are ready, so these may be overwritten.

        Most stages serve only a pair, whose values then take the place of B's, which saves a copy.
        """
        buffers = self._ram.empty((2, self._lattice[stages[0].pulls].size))
        solo: Floats | None = None
        for turn, stage in enumerate(stages):
            layer, before = self._lattice[stage.pulls], solo
            solo = pairs[stage] if pairs and stage.sizes == [2] else buffers[turn % 2, : layer.size]
            later = None if before is None or stage.round == self._horizon else before[None]
            crew.share(solo_step(layer, *self._prior, later, solo[None]), layer.size)
            if before is not None:
                yield before
        yield cast(Floats, solo)

    def _solve(
        self,
        stage: _Stage,
        size: int,
        solo: Floats,
        values: dict[tuple[int, int], "_Ring"],
        crew: Crew,
    ) -> None:
        """The last member has the least to gain, so she decides, and the others follow."""
        layer, rounds = self._lattice[stage.pulls], self._horizon - stage.round + 1
        wins, sizes = self._prior
        cost = self._team.settings.tell_cost * (size - 1)
        team = TeamRound(wins[0], sizes[0], self._team.radius, self._team.tie, size, cost, rounds)
        for rank in (rank for members, rank in values if members == size):
            now = values[size, rank][stage]
            if not np.may_share_memory(now, solo):
                now[:] = solo
            if rounds == 1:
                continue
            later = values[size, rank][_Stage(stage.round + 1, stage.pulls + size, [])]
            blocks = layer.pulls, layer.starts, layer.links(size)
            margin = TIE if rank == size else -math.inf
            crew.share(partial(take_rho, *blocks, team, margin, later, now), layer.size)
            if rank < size:
                last, smaller = values[size, size][stage], values[size - 1, rank][stage]
                crew.share(partial(fall_back, last, solo, smaller, now), layer.size)

    def _keep(self, stage: _Stage, size: int, stays: Bools) -> None:
        bits = self._ram.empty((-(-len(stays) // 8),), np.uint8)
        bits[:] = np.packbits(stays, bitorder="little")
        self._stays[size, stage.round, stage.pulls] = bits


class _Ring:
    """Room for one member's values, in a ring: a layer is written over once nothing leads to it.

    Fresh memory would have to be paged in, which takes longer than to solve what goes in it.
    """

    def __init__(self, size: int, stages: list[_Stage], lattice: Lattice, whole: bool) -> None:
        turns = {stage[:2]: k for k, stage in enumerate(s for s in stages if size in s.sizes)}
        lengths = [lattice[pulls].size for _, pulls in turns]
        starts: Iterator[int]
        if whole:  # The whole coalition has one layer a round.
            room, starts = 2 * lengths[0], itertools.cycle([0, lengths[0]])
        else:
            live = (
                lengths[turns.get((round + 1, pulls + size), turn) : turn + 2]
                for (round, pulls), turn in turns.items()
            )
            room = max(sum(layers) + max(layers) for layers in live)
            starts = _ring_starts(lengths, room)
        ring = lattice.ram.empty((room,))
        places = zip(turns, starts, lengths, strict=False)
        self._layers: dict[tuple[int, int], Floats] = {
            key: ring[start : start + length] for key, start, length in places
        }

    def __getitem__(self, stage: _Stage) -> Floats:
        return self._layers[stage[:2]]


def _ring_starts(lengths: list[int], room: int) -> Iterator[int]:
    end = 0
    for length in lengths:
        start = end if end + length <= room else 0
        end = start + length
        yield start


def _layers(agents: int, horizon: int, stride: int = 1) -> Iterator[tuple[int, int]]:
    """Each round and number of pulls in the order of solving, for every `stride`-th `end`."""
    for end in range(agents * (horizon - 1) + 1, 0, -stride):
        for round in range(horizon, 0, -1):
            if not 0 <= (pulls := end - (horizon - round + 1)) <= agents * (round - 1):
                break
            yield round, pulls


def _stages(agents: int, horizon: int, efficient: bool) -> Iterator[_Stage]:
    """The layers that can be reached if all comply."""
    for round, pulls in _layers(agents, horizon, agents - 1 if efficient else 1):
        if pulls < (played := round - 1):
            return
        smaller = [] if efficient else [j for j in range(2, agents) if pulls >= j * played]
        yield _Stage(round, pulls, smaller + [agents] * (pulls == agents * played))


def widening_costs(team: Team, size: int) -> tuple[float, float]:
    """The bytes that `OerPass.widen` takes, and its steps."""
    agents, arms, horizon = team.settings.agents, team.settings.arms, team.settings.horizon
    top, merged = agents * (horizon - 1), ignores_names(team)
    rounds, pulls = np.array(list(_layers(agents, horizon))).T
    states = counting.states(arms, top, merged=merged)[pulls]
    held = size * np.bincount(pulls - rounds + horizon, states).max() + 4 * states.max()
    need = 8 * held + states.sum() / 8 + 2 * lattice_need(arms, top, merged)
    return float(need), float((1 + size) * states.sum())


def dense_costs(team: Team, efficient: bool, agents: int, horizon: int) -> tuple[float, float]:
    """The bytes that a dense pass takes, and roughly its nanoseconds."""
    arms, top = team.settings.arms, agents * (horizon - 1)
    suits = type(team) in (Ucb, Greedy) and suits_lattice(team.settings.prior)
    if not (suits and horizon <= top <= _MOST_PULLS):
        return math.inf, math.inf
    sizes = counting.states(arms, top, merged=ignores_names(team))
    # Over (round, pulls): how many arrays of values a stage makes, and how many `end`s they last.
    played, pulls = np.arange(horizon)[:, None], np.arange(top + 1)
    whole, staged = pulls == agents * played, (played <= pulls) & (pulls <= agents * played)
    largest = np.where(staged, np.minimum(pulls // played.clip(1), agents - 1), 1).clip(1)
    arrays = 0 * largest if efficient else largest * (largest - 1) // 2
    lasting = arrays * (2 * largest - 1) / 3
    held = np.bincount((pulls - played + horizon).ravel(), (lasting * sizes).ravel()).max()
    ranks = 1 if efficient else agents - 1
    # Beyond what is live: two layers for B and for each of the whole team, and a ring's slack.
    size = 8 * (held + (3 + 2 * ranks + 3 * arrays.max()) * sizes[-1])
    decisions = min((arrays * sizes).sum(), _SPARE_DECISIONS) + ranks * sizes[:-1:agents].sum()
    size += decisions / 8
    size += lattice_need(arms, top, ignores_names(team)) * (2 if efficient else agents)
    steps = staged / (agents - 1 if efficient else 1) + lasting + arrays + whole * ranks * agents
    return float(size), float((steps * sizes).sum())
