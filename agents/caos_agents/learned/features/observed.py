"""What a learner is shown, and what she may answer: version 1, as `Seat` has it by default.

She gets the environment's flat observation with the public draw blanked, and a few more columns.
An exact audit tries one draw from each interval between `Policy.cuts`, so the draw may reach a
network only through a guide: a scripted policy, run on her own observations, whose cuts are known.
"""

from typing import Literal, TypeAlias

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from numpy import float32 as f32
from numpy import uint64 as u64

from caos_agents.game import Game
from caos_agents.scripted import Mechanism, Memory
from caos_agents.scripted.departures import claimed, difference
from caos_agents.scripted.rows import anyone
from caos_agents.scripted.variants import AlwaysShare
from caos_env import (
    NOTHING,
    TRUTH,
    Move,
    Observations,
    Phase,
    Prior,
    View,
    make_actions,
)
from caos_env.adapters.actions import Actions
from caos_env.arrays import Array, Bools, Floats, Floats32, Ints
from caos_env.support.jit import compiled

#: Whose move she is shown: nobody's, the arm that the team algorithm gives her, or the mechanism's.
Guide: TypeAlias = Literal["none", "team", "mechanism"]
GUIDES: tuple[Guide, ...] = ("none", "team", "mechanism")

#: The ways to depart from advice: another arm, a message withheld or false, and anything more.
ARM, WITHHELD, ADDED = DEPARTURES = range(3)
#: In place of a claim: she told nobody.
_SILENT = -1
#: `kept_*` is what she knows less what she has led the others to believe, by silence or lies, and
#: `their_closeness` is `closeness` as they would have it.
_BY_ARM = ("closeness", "their_closeness", "novelty", "kept_pulls", "kept_totals")


def reward_unit(prior: Prior) -> float:
    """How widely rewards vary: the highest less the lowest, or a Gaussian reward's noise."""
    return prior.noise or float(np.ptp(prior.tally.values))


def closeness_unit(prior: Prior) -> float:
    """An arm whose mean trails the best by this much has a `closeness` of 1/2."""
    return 0.05 * reward_unit(prior)


def guide_for(game: Game, advised: bool) -> Guide:
    """Without advice, she is shown just what stands in for the draw, if the team uses it."""
    return "mechanism" if advised else "team" if game.team.uses_draw else "none"


class Senses:
    """One game's inputs and actions for a learner. What she remembers is kept in a `Memory`."""

    #: Of the columns and the actions. Saved policies record it.
    version = 1

    def __init__(self, game: Game, guide: Guide) -> None:
        self.game, self.guide = game, guide
        self.settings = settings = game.settings
        self.actions = self._make_actions()
        self._observations = Observations(settings)
        self._guide: Mechanism | None = None
        if guide != "none":
            self._guide = game.compliant if guide == "mechanism" else AlwaysShare(game.planner)
        #: Where each named part lies in the vector.
        self.parts: dict[str, slice] = {}
        self.size = 0
        for name, width in self._widths().items():
            self.parts[name] = slice(self.size, self.size + width)
            self.size += width
        space = self.actions.space()
        #: How many values each component of an action has. A discrete action has one component.
        self.choices: list[int] = (
            space.nvec.tolist() if isinstance(space, MultiDiscrete) else [int(space.n)]  # type: ignore[attr-defined]
        )
        #: For each phase, which values of each component mean something, end to end.
        self.masks = {phase: self._mask(phase) for phase in settings.phases}

    def space(self) -> Box:
        """A new Box that holds every input."""
        plain = self._observations.space()
        added = (0, self.size - self._observations.size)
        low, high = np.pad(plain.low, added), np.pad(plain.high, added, constant_values=1)
        low[self.parts["kept_pulls"]] = low[self.parts["kept_totals"]] = -1
        if self.settings.prior.noise:
            low[self.parts["kept_totals"]], high[self.parts["kept_totals"]] = -np.inf, np.inf
        return Box(low, high)

    def matters(self, round: int, phase: Phase) -> bool:
        """Whether a step can still change her payoff. The last round's messages can't."""
        return (round, phase) <= (self.settings.horizon, Phase.ACT)

    def components(self, values: Array) -> list[Array]:
        """A last axis with a number for each value of each component, split by component."""
        return np.split(values, np.cumsum(self.choices[:-1], dtype=int), axis=-1)

    def start(self, seat: int, episodes: int) -> Memory:
        """The memory with which she begins."""
        pulls, totals = self.settings.tally.blank(episodes)
        memory = Memory(kept_pulls=pulls, kept_totals=totals)
        if self._guide:
            memory.guide = self._guide.start(seat, episodes)
            memory.advised_arm = np.zeros(episodes, np.int32)
            memory.claimed = np.full(episodes, TRUTH, np.int32)
        if self.guide == "mechanism":
            memory.departed_now = np.zeros((episodes, len(DEPARTURES)), np.bool_)
            memory.departed_before = memory.departed_now.copy()
        return memory

    def cuts(self, view: View, memory: Memory) -> Floats:
        """The public draws at which her inputs may change in this round."""
        if self._guide is None:
            return np.empty((view.episodes, 0))
        return self._guide.cuts(self._as_believed(view, memory), memory.guide)

    def read(self, view: View, memory: Memory) -> tuple[Floats32, Move]:
        """Her `[episodes, size]` inputs, and her guide's move. Call it once at every step."""
        seen = self._observations.encode(view, spare=self.size - self._observations.size)
        seen[:, self.parts["draw"].start] = 0
        self._add_counts(seen, view, memory)
        if self._guide is None or not self.matters(view.round, view.phase):
            return seen, Move()
        advice = self._advice(view, memory)
        if view.phase >= Phase.ACT:
            self._mark(seen, "advised_arm", memory.advised_arm)
        if self.guide == "mechanism":
            self._add_advice(seen, view, memory, advice)
        return seen, advice

    def commit(self, view: View, memory: Memory, advice: Move, answer: Move) -> Move:
        """The move that her decoded action stands for, which she then remembers."""
        self.note(view, memory, advice, answer)
        return answer

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        """Where she has committed herself to B, which these actions never do."""
        return np.zeros(view.episodes, np.bool_)

    def note(self, view: View, memory: Memory, advice: Move, move: Move) -> None:
        """Remember what her `move` hid, and how it departed from advice. The view soon forgets."""
        if view.phase is Phase.TELL:
            claims = self._claims_heard(view, move)
            self._keep(view, memory, claims)
            if self._guide:
                expected = anyone(view.others & advice.recipients)
                memory.claimed = np.where(expected, claims, TRUTH).astype(np.int32)
        if self.guide != "mechanism":
            return
        differs = difference(view, move, advice)
        if view.phase <= Phase.ACT:
            memory.departed_now[:, ARM if view.phase is Phase.ACT else ADDED] |= differs.choice
        else:  # A lie is noted at the next step, from her view.
            memory.departed_now[:, WITHHELD] |= differs.withheld
            memory.departed_now[:, ADDED] |= differs.added

    def seen_from(self, seat: int, trained: int) -> Ints:
        """The order of columns in which `seat`'s inputs look like those of seat `trained`."""
        others = [agent for agent in range(self.settings.agents) if agent != seat]
        agents = np.array([*others[:trained], seat, *others[trained:]])
        order, first = np.arange(self.size), self.parts["seat"].start
        starts = list(range(first, self._observations.size, len(agents)))
        starts += [self.parts["advised_to"].start] if self.guide == "mechanism" else []
        for start in starts:
            order[start : start + len(agents)] = start + agents
        return order

    def _make_actions(self) -> Actions:
        return make_actions(self.settings)

    def _widths(self) -> dict[str, int]:
        settings = self.settings
        widths = {name: part.stop - part.start for name, part in self._observations.parts.items()}
        widths |= dict.fromkeys(_BY_ARM, settings.arms) | {"kept_totals": settings.tally.columns}
        if self.guide != "none":
            widths["advised_arm"] = settings.arms
        if self.guide == "mechanism":
            widths |= {"solo_arm": settings.arms, "advised_to": settings.agents, "advised_alarm": 1}
            widths |= dict.fromkeys(("departed_now", "departed_before"), len(DEPARTURES))
        return widths

    def _advice(self, view: View, memory: Memory) -> Move:
        """Her guide's move. As a round opens, her latest departures become earlier ones."""
        assert self._guide
        advice = self._guide.act(self._as_believed(view, memory), memory.guide)
        if view.phase is Phase.ACT:
            memory.advised_arm = np.full(view.episodes, advice.choice, np.int32)
        if self.guide == "mechanism":
            if view.opens_round or view.phase > Phase.SHOW:
                memory.departed_now[:, WITHHELD] |= view.forged[:, view.seat]
            if view.opens_round:
                self._close_round(memory)
        return advice

    def _close_round(self, memory: Memory) -> None:
        memory.departed_before = memory.departed_before | memory.departed_now
        memory.departed_now = np.zeros_like(memory.departed_now)

    def _their_means(self, view: View, memory: Memory) -> Floats:
        """The posterior means without what she has kept from the others."""
        pulls, totals = memory.kept_pulls, memory.kept_totals
        if pulls.any() or totals.any():
            return self.settings.prior.posterior_means(view.pulls - pulls, view.totals - totals)
        return view.posterior_means

    def _claims_heard(self, view: View, move: Move) -> Ints:
        """What her tell makes the others believe. A lie that fails its check is as silence."""
        heard, claims = anyone(view.others & move.recipients), move.choice
        if self.settings.forgery and self.settings.signed:
            arms, rewards = claimed(view, claims)
            heard &= (arms == view.arm) & (rewards == view.reward)
            claims = TRUTH
        return np.where(heard, claims, _SILENT)

    def _keep(self, view: View, memory: Memory, claims: Ints) -> None:
        """Count a reward that she didn't truly tell, and discount one that she made up."""
        tally, untold, lied = self.settings.tally, claims != TRUTH, claims > TRUTH
        mine = untold[:, None] & ~view.others
        tally.add(memory.kept_pulls, memory.kept_totals, mine, view.heard, view.rewards)
        if lied.any():
            arms, rewards = claimed(view, np.maximum(claims, TRUTH))
            pulls, totals = tally.blank(view.episodes)
            tally.add_one(pulls, totals, np.where(lied, arms, NOTHING), rewards)
            memory.kept_pulls -= pulls
            memory.kept_totals -= totals

    def _add_counts(self, seen: Floats32, view: View, memory: Memory) -> None:
        first, unit = self.parts[_BY_ARM[0]].start, closeness_unit(self.settings.prior)
        theirs = self._their_means(view, memory)
        kept = memory.kept_pulls, memory.kept_totals, 1 / self.settings.horizon
        _fill(seen, first, view.posterior_means, theirs, unit, view.pulls, *kept)

    def _as_believed(self, view: View, memory: Memory) -> View:
        """Her view with the reward that she claimed, or none. Her guide pools as the others do."""
        if not view.opens_round or (memory.claimed == TRUTH).all():
            return view
        heard, rewards, lied = view.heard.copy(), view.rewards.copy(), memory.claimed > TRUTH
        arms, paid = claimed(view, np.where(lied, memory.claimed, TRUTH))
        heard[:, view.seat], rewards[:, view.seat] = arms, paid
        heard[memory.claimed == _SILENT, view.seat] = NOTHING
        return view.replace(heard=heard, rewards=rewards)

    def _add_advice(self, seen: Floats32, view: View, memory: Memory, advice: Move) -> None:
        if view.phase is Phase.ACT:
            solo = self.game.planner.solo_arms(view.round, view.pulls, view.totals)
            self._mark(seen, "solo_arm", solo)
        elif view.phase is Phase.REPORT:
            seen[:, self.parts["advised_alarm"].start] = advice.choice
        else:
            seen[:, self.parts["advised_to"]] = view.others & advice.recipients
        seen[:, self.parts["departed_now"]] = memory.departed_now
        seen[:, self.parts["departed_before"]] = memory.departed_before

    def _mark(self, seen: Floats32, part: str, arms: Ints | int) -> None:
        seen[np.arange(len(seen)), self.parts[part].start + arms] = 1

    def _mask(self, phase: Phase) -> Bools:
        if self.actions.masks is not None:
            return self.actions.masks[phase].astype(np.bool_)
        # A component that the phase ignores is held at 0, or it would add noise to the gradient.
        settings = self.settings
        read = [phase is Phase.ACT] + [phase > Phase.ACT] * (settings.agents - 1)
        read += [phase in (Phase.SHOW, Phase.TELL)] * settings.forgery
        read += [phase is Phase.REPORT] * settings.reports
        pairs = zip(self.choices, read, strict=True)
        return np.concatenate([(np.arange(count) == 0) | is_read for count, is_read in pairs])


@compiled(forceinline=True, _nrt=False)
def _fill_closeness(seen: Floats32, e: int, first: int, means: Floats, unit: float) -> None:
    """A column for each arm, which is 1 for the best, and shows fine differences from it."""
    best = means[e, 0]
    for arm in range(means.shape[1]):
        best = max(best, means[e, arm])
    for arm in range(means.shape[1]):
        seen[e, u64(first + arm)] = f32(unit) / f32(unit + (best - means[e, arm]))


@compiled(_nrt=False)
def _fill(
    seen: Floats32,
    first: int,
    means: Floats,
    theirs: Floats,
    unit: float,
    pulls: Ints,
    kept_pulls: Ints,
    kept_totals: Floats,
    per_round: float,
) -> None:
    """The columns of `_BY_ARM`, in one pass, since a large batch doesn't fit in the cache."""
    episodes, arms = pulls.shape
    for e in range(episodes):
        _fill_closeness(seen, e, first, means, unit)
        _fill_closeness(seen, e, first + arms, theirs, unit)
        for arm in range(arms):
            seen[e, u64(first + 2 * arms + arm)] = f32(1) / f32(1 + pulls[e, arm])
            seen[e, u64(first + 3 * arms + arm)] = kept_pulls[e, arm] * per_round
        for column in range(kept_totals.shape[1]):
            seen[e, u64(first + 4 * arms + column)] = kept_totals[e, column] * per_round
