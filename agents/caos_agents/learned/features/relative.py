"""The searcher's inputs and actions, version 2: both are relative to what the mechanism advises.

Her guide is the mechanism, run on her own observations. The arms are put in slots: first the
guide's, and then the others from the best down. She pulls a slot, and names the recipients in which
her message differs from the guide's. That only renames the environment's moves, so she keeps them
all, and what she learns of one arm holds for every arm in the same position.

One more action pulls B's arm, and goes on doing so until somebody sends her something. She takes
it unasked after a silent round, if by then the mechanism itself would have left for good. Where
telling costs, it also means that she tells nobody unless she is shown an arm, so that B's value is
all that is left of her game.
"""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space

from caos_agents.game import Game
from caos_agents.learned.features.observed import DEPARTURES, Senses, closeness_unit
from caos_agents.learned.features.stakes import Stakes, stopping_planner
from caos_agents.learned.shaping import gaps
from caos_agents.scripted import Caos, Memory, Policy
from caos_agents.scripted.rows import anyone, only_if
from caos_env import NOTHING, TRUTH, Move, Phase, Settings, TooLargeError, View
from caos_env.adapters.actions import Actions, make_actions
from caos_env.arrays import Array, Bools, Floats, Floats32, Ints
from caos_env.rules import Moves

#: She counts the rounds in which she departed up to this many.
_MOST_STRIKES = 3
_BY_SLOT = (
    *("mean", "gap", "closeness", "their_closeness", "best", "novelty", "average"),
    *("kept_pulls", "kept_totals", "pulled", "shown", "index"),
)
_BY_OTHER = ("advised_to", "showed", "told", "alarms")


class RelativeActions(Actions):
    """The environment's actions and one more, B's arm, which decodes as the slot after the last."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._plain = make_actions(settings)
        self.shape = self._plain.shape
        #: The value that means B's arm: of the action, or of its first component.
        self.solo = settings.arms
        if masks := self._plain.masks:
            self.solo = len(masks[Phase.ACT])
            self.masks = {
                phase: np.append(mask, phase is Phase.ACT) for phase, mask in masks.items()
            }

    def space(self) -> Space[Any]:
        plain = self._plain.space()
        if isinstance(plain, MultiDiscrete):
            return MultiDiscrete([self.solo + 1, *plain.nvec[1:]])
        return Discrete(self.solo + 1)

    def encode(self, view: View, move: Move) -> Ints:
        actions = self._plain.encode(view, move)
        if view.phase is Phase.ACT:
            self._lead(actions)[self._lead(actions) == self.settings.arms] = self.solo
        return actions

    def decode_seats(self, phase: Phase, actions: Ints, first: int = 0) -> tuple[Moves, Bools]:
        actions = actions.copy()
        solo = self._lead(actions) == self.solo
        self._lead(actions)[solo] = 0
        moves, masked = self._plain.decode_seats(phase, actions, first)
        if phase is Phase.ACT:
            moves.choices[solo] = self.settings.arms
        return moves, masked

    def _lead(self, actions: Ints) -> Ints:
        return actions[..., 0] if self.shape else actions


class Features(Senses):
    """The answer `Move()`, and any action that is masked out, is to do as the mechanism says."""

    version = 2

    def __init__(self, game: Game) -> None:
        super().__init__(game, "mechanism")
        own_cuts = type(game.compliant).cuts not in (Caos.cuts, Policy.cuts)
        self._has_cuts = game.team.uses_draw or own_cuts
        planner = stopping_planner(game.compliant)
        self._stakes = Stakes(planner) if planner and "stakes" in self.parts else None

    @staticmethod
    def widths(settings: Settings) -> dict[str, int]:
        """Of each named part of her inputs."""
        widths = {"phase": len(Phase), "clock": 4, "interval": 2, "reward": 1, "advised_alarm": 1}
        widths |= dict.fromkeys(("departed_now", "departed_before"), len(DEPARTURES))
        widths |= {"departed_last": 1, "strikes": 1, "exposed": 1}
        widths |= dict.fromkeys(_BY_OTHER, settings.agents - 1)
        shares = 0 if settings.tally.coins else settings.tally.columns
        by_slot = len(_BY_SLOT) * settings.arms + shares
        return widths | {"by_slot": by_slot, "stakes": settings.arms + 1}

    @classmethod
    def numbers(cls, settings: Settings) -> int:
        """About how many inputs and actions there are, found without planning the game."""
        space = RelativeActions(settings).space()
        actions = space.nvec.sum() if isinstance(space, MultiDiscrete) else space.n  # type: ignore[attr-defined]
        return int(actions) + sum(cls.widths(settings).values())

    def space(self) -> Box:
        return Box(-np.inf, np.inf, (self.size,))

    def start(self, seat: int, episodes: int) -> Memory:
        memory = super().start(seat, episodes)
        memory.slots = np.tile(np.arange(self.settings.arms, dtype=np.int16), (episodes, 1))
        #: From the cut below the public draw to the cut above it.
        memory.interval = np.tile([0.0, 1.0], (episodes, 1))
        memory.strikes = np.zeros(episodes, np.int8)
        memory.departed_last = np.zeros(episodes, np.bool_)
        #: Whether the others could tell that she has departed. A lie may cover it.
        memory.exposed = np.zeros(episodes, np.bool_)
        #: Whether she has chosen B, and whether nobody has sent her anything in a round since.
        memory.alone, memory.idle = np.zeros((2, episodes), np.bool_)
        return memory

    def read(self, view: View, memory: Memory) -> tuple[Floats32, Move]:
        if not self.matters(view.round, view.phase):
            return np.zeros((view.episodes, self.size), np.float32), Move()
        if view.opens_round:
            memory.idle = memory.alone & _silent(view)
            if self._has_cuts:
                memory.interval = self._interval(view, memory)
        advice = self._advice(view, memory)
        if view.phase is Phase.ACT:
            if view.round > 1:
                memory.idle = memory.idle | self.guide_plays_alone(view, memory) & _silent(view)
            behind = -view.posterior_means.round(9)
            behind[np.arange(view.episodes), memory.advised_arm] = -np.inf
            memory.slots = behind.argsort(axis=1, kind="stable").astype(np.int16)
        seen = np.zeros((view.episodes, self.size), np.float32)
        for name, columns in self._columns(view, memory, advice).items():
            seen[:, self.parts[name]] = columns
        if self._stakes and view.phase in (Phase.ACT, Phase.TELL):
            stakes = self._stakes.read(view, memory.guide)
            stakes[:, :-1] = in_slots([stakes[:, :-1]], memory.slots)
            seen[:, self.parts["stakes"]] = stakes
        return seen, advice

    def commit(self, view: View, memory: Memory, advice: Move, answer: Move) -> Move:
        answer = Move().where(memory.idle, otherwise=answer)
        choice = np.asarray(answer.choice)
        if view.phase is Phase.ACT:
            move = Move.pull(self._pull(view, memory, choice))
        elif view.phase is Phase.REPORT:
            move = Move.report(choice != advice.choice)
        else:
            claims = self._claims(view, memory, answer) if self.settings.forgery else TRUTH
            recipients = view.others & (answer.recipients != advice.recipients)
            if view.phase is Phase.TELL and self.settings.tell_cost:
                shown = anyone(view.others & (view.shown != NOTHING))
                recipients = only_if(shown | ~memory.alone, recipients)
            move = Move.send(recipients, claims)
        return super().commit(view, memory, advice, move)

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        alone: Bools = memory.alone
        return alone

    def guide_plays_alone(self, view: View, memory: Memory) -> Bools:
        """Where the mechanism itself has left for good, so that its advice is B from here on."""
        return self.game.compliant.plays_alone(view, memory.guide)

    def seen_from(self, seat: int, trained: int) -> Ints:
        return np.arange(self.size)

    def _make_actions(self) -> Actions:
        return RelativeActions(self.settings)

    def _widths(self) -> dict[str, int]:
        return self.widths(self.settings)

    def _close_round(self, memory: Memory) -> None:
        memory.departed_last = anyone(memory.departed_now)
        memory.strikes = np.minimum(memory.strikes + memory.departed_last, _MOST_STRIKES)
        super()._close_round(memory)

    def _pull(self, view: View, memory: Memory, slots: Ints) -> Ints:
        solo = memory.idle | (slots == self.settings.arms)
        arms: Ints = memory.slots[np.arange(view.episodes), np.where(solo, 0, slots)]
        if solo.any():
            arms[solo] = self.game.planner.solo_arms(
                view.round, view.pulls[solo], view.totals[solo]
            )
        memory.alone = solo | ((slots == 0) & self.guide_plays_alone(view, memory))
        return arms.astype(np.int32)

    def _claims(self, view: View, memory: Memory, answer: Move) -> Ints:
        slots, values = self.settings.tally.claimed(np.maximum(answer.choice, TRUTH + 1))
        honest, named = np.equal(answer.choice, TRUTH), memory.slots[np.arange(len(slots)), slots]
        if view.phase is not Phase.RELAY:
            memory.exposed |= np.where(honest, view.arm, named) != memory.advised_arm
        memory.exposed |= anyone(view.others & answer.recipients)
        return np.where(honest, TRUTH, self.settings.tally.claim(named, values))

    def _interval(self, view: View, memory: Memory) -> Floats:
        """It tells her the side of every cut, and leaves finitely many cases for an exact score."""
        draws = view.draws[:, None]
        try:
            cuts = self.cuts(view, memory)
        except TooLargeError:  # Nothing here is scored exactly, so she may see the draw itself.
            return np.hstack([draws, draws])
        below = np.where(cuts <= draws, cuts, 0).max(axis=1, initial=0)
        return np.column_stack([below, np.where(cuts > draws, cuts, 1).min(axis=1, initial=1)])

    def _columns(self, view: View, memory: Memory, advice: Move) -> dict[str, Any]:
        round, horizon = view.round, self.settings.horizon
        others = np.flatnonzero(np.arange(self.settings.agents) != view.seat)
        return {
            "phase": np.arange(len(Phase)) == view.phase,
            "clock": [round / horizon, 1 / round, np.log(round), 1 / (1 + horizon - round)],
            "interval": memory.interval,
            "reward": view.reward[:, None],
            "advised_alarm": np.reshape(advice.choice, (-1, 1)) * (view.phase is Phase.REPORT),
            "departed_now": memory.departed_now,
            "departed_before": memory.departed_before,
            "departed_last": memory.departed_last[:, None],
            "exposed": memory.exposed[:, None],
            "strikes": memory.strikes[:, None],
            "advised_to": (view.others & advice.recipients)[:, others],
            "showed": view.shown[:, others] != NOTHING,
            "told": view.told[:, others],
            "alarms": view.alarms[:, others],
            "by_slot": in_slots(self._by_arm(view, memory, view.shown[:, others]), memory.slots),
        }

    def _by_arm(self, view: View, memory: Memory, shown: Ints) -> list[Array]:
        """The columns of `_BY_SLOT`, each `[episodes, arms]`."""
        arms, unit = np.arange(self.settings.arms), closeness_unit(self.settings.prior)
        means, theirs = view.posterior_means, self._their_means(view, memory)
        behind, novelty = gaps(means), 1 / (1 + view.pulls)
        kept = 1 / (1 + np.abs(memory.kept_pulls))
        tally = self.settings.tally
        # A reward may say more than its size does, so she sees how often each value was paid.
        shares: Any = [] if tally.coins else np.moveaxis(view.counts[..., 1:], 2, 0) * novelty
        return [
            means,
            behind,
            unit / (unit - behind),
            unit / (unit - (behind if theirs is means else gaps(theirs))),
            behind > -1e-9,
            np.sqrt(novelty),
            (view.sums + tally.values[[0, -1]].mean()) * novelty,
            memory.kept_pulls * kept,
            tally.sums(memory.kept_pulls, memory.kept_totals) * kept,
            view.arm[:, None] == arms,
            self._by_arm_count(shown) / self.settings.agents,
            arms / len(arms),
            *shares,
        ]

    def _by_arm_count(self, arms: Ints) -> Ints:
        """`[episodes, arms]`: how often each arm stands in a row of `arms`. NOTHING is no arm."""
        episodes, width = len(arms), self.settings.arms + 1
        cells = np.arange(episodes)[:, None] * width + arms - NOTHING
        return np.bincount(cells.ravel(), minlength=episodes * width).reshape(episodes, -1)[:, 1:]


def _silent(view: View) -> Bools:
    """Where nobody sent her anything in the round just played."""
    sent = (view.shown != NOTHING) | view.told | view.relayed | view.forged
    return ~anyone(sent & view.others)


def in_slots(columns: list[Array], slots: Ints) -> Floats32:
    """Arrays of `[episodes, arms]` as one of `[episodes, arms * columns]`, a slot after a slot."""
    episodes, arms = slots.shape
    table = np.empty((episodes, arms, len(columns)), np.float32)
    for n, column in enumerate(columns):
        table[..., n] = column
    rows = (slots + arms * np.arange(episodes)[:, None]).ravel()
    ordered: Floats32 = table.reshape(-1, len(columns)).take(rows, axis=0)
    return ordered.reshape(episodes, -1)
