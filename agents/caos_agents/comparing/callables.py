"""Plain functions from observations to actions, in a seat, and the checks that exactness needs.

A function is a black box. Simulation calls it just as a PettingZoo loop would, and so assumes
nothing. An exact search calls it out of order, so it must first be seen to be a pure function.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from caos_agents.contract import InexactError, likely_thresholds
from caos_agents.contract.watching.hidden import Watch
from caos_agents.scripted import Memory, Policy, Table
from caos_agents.support.fingerprints import fingerprints, group
from caos_env import Actions, CaosError, Move, Observations, Phase, Settings, TooLargeError, View
from caos_env.arrays import Floats32, Ints
from caos_env.chance import episode_seeds

Function: TypeAlias = Callable[[Any], Any]

#: The public draw that a function is shown in an exact search.
FIXED_DRAW = 0.5
#: The most observations that a search may ask one function about: singly, and in batches.
MOST_OBSERVATIONS = {False: 100_000, True: 4_000_000}

RANDOM = "plays at random"
STATEFUL = "remembers earlier observations"
_EXTREME_DRAWS = (2.0**-24, 1 - 2.0**-24)
#: For each call's new observations: how many more draws are tried, and how many are asked alone.
_MORE_DRAWS, _ALONE = {False: 400, True: 4_000}, 24
_PROBE_STEPS, _PROBE_ROWS, _ROWS_A_CALL = 1_000, 64, 16_384


@dataclass(eq=False)
class Caller:
    """A function, and the form in which it takes observations and gives actions."""

    function: Function
    name: str
    actions: Actions
    batched: bool
    flat: bool
    observations: Observations = field(init=False)
    #: It begins before any play, which could change what the function remembers.
    watch: Watch = field(init=False)

    def __post_init__(self) -> None:
        self.observations = Observations(self.actions.settings)
        self.watch = Watch(self.function).begin()

    def reset(self) -> None:
        """Tell the function that new episodes begin, if it has a way to be told."""
        if callable(reset := getattr(self.function, "reset", None)):
            reset()

    def ask(self, flat: Floats32, phase: Phase) -> Ints:
        """The actions for `[rows, size]` observations of one phase."""
        if self.batched:
            return self._checked(self.function(self._packed(flat, phase)), len(flat))
        return np.stack([self._checked(self.function(self._packed(row, phase))) for row in flat])

    def _packed(self, flat: Floats32, phase: Phase) -> Any:
        if self.flat:
            return flat.copy()
        packed: dict[str, Any] = {"observation": flat.copy()}
        if self.actions.masks is not None:
            packed["action_mask"] = np.tile(self.actions.masks[phase], (*flat.shape[:-1], 1))
        return packed

    def _checked(self, answer: object, *rows: int) -> Ints:
        try:
            return self.actions.checked(answer, *rows).copy()
        except (ValueError, OverflowError) as error:
            raise CaosError(f"the policy of {self.name} gave no valid action: {error}") from error


class Live(Policy):
    """Calls the function at every step. Unless it is batched, give it one episode at a time."""

    def __init__(self, caller: Caller) -> None:
        self.caller = caller
        #: How many of its actions the mask ruled out.
        self.masked = 0

    def start(self, seat: int, episodes: int) -> Memory:
        self.caller.reset()
        return Memory()

    def act(self, view: View, memory: Memory) -> Move:
        actions = self.answers(self.caller.observations.encode(view), view.phase)
        try:
            moves, masked = self.caller.actions.decode_seats(
                view.phase, actions[:, None], view.seat
            )
        except CaosError as error:
            raise CaosError(f"the policy of {self.caller.name}: {error}") from error
        self.masked += int(masked.sum())
        return Move(moves.choices[:, 0], moves.recipients[:, 0])

    def answers(self, flat: Floats32, phase: Phase) -> Ints:
        """The action for each observation."""
        return self.caller.ask(flat, phase)


class Tabled(Live):
    """The function as a look-up table, with the public draw held fixed: fit for an exact search.

    Each new observation is asked about twice, and again under other draws. The function's
    generators and hidden state are watched, as a policy's are. One that reads the draw is refused,
    unless the caller wants the figures for a `fixed_draw`.
    """

    def __init__(self, caller: Caller, fixed_draw: bool) -> None:
        super().__init__(caller)
        self._fixed_draw = fixed_draw
        #: Whether another draw has changed an answer, so that the table isn't the function.
        self.reads_draw = False
        #: Why no figure of it is exact, once it has failed a check.
        self.refused = ""
        self._table: dict[bytes, Any] = {}
        self._draw = caller.observations.parts["draw"].start
        self._random = np.random.default_rng(0)
        self._watch = caller.watch

    def answers(self, flat: Floats32, phase: Phase) -> Ints:
        flat[:, self._draw] = FIXED_DRAW
        prints = fingerprints([flat], len(flat))
        numbers, firsts = group(prints)
        keys = prints[firsts].view("V16").ravel().tolist()
        new = [i for i, key in enumerate(keys) if key not in self._table]
        if len(self._table) + len(new) > (most := MOST_OBSERVATIONS[self.caller.batched]):
            hint = "" if self.caller.batched else "; a batched policy may be asked more"
            raise TooLargeError(f"the search would ask about over {most:,} observations{hint}")
        for start in range(0, len(new), _ROWS_A_CALL):
            some = new[start : start + _ROWS_A_CALL]
            try:
                actions = self._vetted(flat[firsts[some]], phase).tolist()
            except InexactError as refusal:
                self.refused = str(refusal)
                raise
            self._table.update(zip((keys[i] for i in some), actions, strict=True))
        return np.array([self._table[key] for key in keys], np.int64)[numbers]

    def _vetted(self, flat: Floats32, phase: Phase) -> Ints:
        ask, whose = partial(self.caller.ask, phase=phase), f"the policy of {self.caller.name}"
        actions, source = self._watch.luck.during(lambda: ask(flat))
        if source:
            raise InexactError(f"{whose} {RANDOM} ({source})")
        agrees = partial(np.array_equal, actions[::-1])
        place = self._watch.changed()
        if place and self._watch.matters(lambda: ask(flat[::-1]), agrees):
            raise InexactError(f"{whose} {STATEFUL}, in {place}")
        with self._watch.put_back():
            if not agrees(ask(flat[::-1])):
                raise InexactError(f"{whose} {RANDOM}, or {STATEFUL}")
            alone = self._random.permutation(len(flat))[: _ALONE * self.caller.batched, None]
            if not all(np.array_equal(ask(flat[row]), actions[row]) for row in alone):
                raise InexactError(
                    f"{whose} answers an observation alone otherwise than in a batch, so its "
                    "payoffs are wrong too; look for a missing axis, or pass batched=False"
                )
            self.reads_draw = self.reads_draw or self._minds_the_draw(ask, flat, actions)
        if self.reads_draw and not self._fixed_draw:
            raise InexactError(f"{whose} reads the public draw")
        return actions

    def _minds_the_draw(self, ask: Callable[[Floats32], Ints], flat: Floats32, usual: Ints) -> bool:
        """Each observation gets the extreme draws and another, and some get many more."""
        count, luck = len(flat), self._random
        edges = np.add.outer(likely_thresholds(self._watch), [-2e-7, 0, 2e-7]).ravel()
        extra = min(_MORE_DRAWS[self.caller.batched], 100 * count)
        more = np.append(np.resize(edges, extra * bool(len(edges))), luck.random(extra))
        trials = [(np.arange(count), draws) for draws in (*_EXTREME_DRAWS, luck.random(count))]
        for rows, draws in (*trials, (luck.integers(count, size=extra), luck.choice(more, extra))):
            other = flat[rows]
            other[:, self._draw] = draws
            if not np.array_equal(ask(other), usual[rows]):
                return True
        return False


class _Recorded(Live):
    """Keeps the observations that it was shown, for each table in turn."""

    def __init__(self, caller: Caller) -> None:
        super().__init__(caller)
        self.tables: list[list[tuple[Floats32, Phase]]] = []

    def answers(self, flat: Floats32, phase: Phase) -> Ints:
        self.tables[-1].append((flat, phase))
        return super().answers(flat, phase)


class _Trembling(Policy):
    """Now and then makes a random move. A grudge shows only once someone has given cause."""

    def __init__(self, policy: Policy, chance: float, random: np.random.Generator) -> None:
        self._policy, self._chance, self._random = policy, chance, random

    def start(self, seat: int, episodes: int) -> Memory:
        return self._policy.start(seat, episodes)

    def act(self, view: View, memory: Memory) -> Move:
        random, rows = self._random, view.episodes
        choices = random.integers(view.settings.choices(view.phase), size=rows)
        slip = Move(choices, (random.random(view.others.shape) < 0.5) & (view.phase > Phase.ACT))
        return slip.where(random.random(rows) < self._chance, self._policy.act(view, memory))


def impurities(settings: Settings, seats: Sequence[Policy | Caller]) -> dict[Caller, str]:
    """The functions that are seen to be `RANDOM` or `STATEFUL`, in play on and off their path."""
    recorders = {seat: _Recorded(seat) for seat in seats if isinstance(seat, Caller)}
    if not recorders:
        return {}
    policies = [recorders[seat] if isinstance(seat, Caller) else seat for seat in seats]
    rows, most = (_PROBE_ROWS, 6) if all(caller.batched for caller in recorders) else (1, 60)
    count = max(2, min(most, _PROBE_STEPS // (settings.horizon * len(settings.phases))))
    random = np.random.default_rng(0)
    all_seeds = episode_seeds(0, count * rows, "purity").reshape(count, rows)
    for chance, seeds in zip(np.linspace(0, 0.5, count) ** 2, all_seeds, strict=True):
        for recorder in recorders.values():
            recorder.tables.append([])
        Table(settings, [_Trembling(policy, chance, random) for policy in policies], seeds).play()
    found = {caller: _impurity(recorder) for caller, recorder in recorders.items()}
    return {caller: fault for caller, fault in found.items() if fault}


def _impurity(recorder: _Recorded) -> str | None:
    """Replay the calls in order and shuffled, twice. Only chance makes a replay differ."""
    first, second = ((_in_order(recorder), _shuffled(recorder)) for _ in range(2))
    if first != second:
        return RANDOM
    return STATEFUL if first[0] != first[1] else None


def _in_order(recorder: _Recorded) -> list[Any]:
    answers = []
    for calls in recorder.tables:
        recorder.caller.reset()
        answers += [recorder.caller.ask(*call).tolist() for call in calls]
    return answers


def _shuffled(recorder: _Recorded) -> list[Any] | None:
    calls = [call for calls in recorder.tables for call in calls]
    answers: list[Any] = [None] * len(calls)
    for i in np.random.default_rng(0).permutation(len(calls)):
        try:
            answers[i] = recorder.caller.ask(*calls[i]).tolist()
        except (
            Exception
        ):  # It has just answered these very calls, so it is the order that it minds.
            return None
    return answers
