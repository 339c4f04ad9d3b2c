"""A plain rule, played on a batch by asking it once about each distinct situation.

A *situation* is a row's entries in the fields that the rule has ever read. When it reads a new one,
its answers so far are dropped, and the rows are grouped afresh.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from caos_agents.contract import breaches
from caos_agents.contract.asking.guard import TURN
from caos_agents.contract.purity import TWO_ANSWERS
from caos_agents.contract.watching.hidden import Watch
from caos_agents.plain.answers import AGENTS, AnswerType
from caos_agents.plain.draw import THRESHOLDS
from caos_agents.plain.remembering import Remembered
from caos_agents.plain.silence import Leaver
from caos_agents.plain.situation import Columns, NotKnown, PlainMemory, PlainView, Row
from caos_agents.scripted import Memory, Policy
from caos_agents.scripted.silence import UnknownView
from caos_agents.scripted.unknowns import Unknown
from caos_agents.support.fingerprints import fingerprints, group
from caos_env import CaosError, Settings, View
from caos_env.arrays import Bools, Floats, Ints
from caos_env.support import inputs
from caos_env.support.blame import located

#: In place of the number of what she remembers, where a rule didn't touch it.
_AS_BEFORE = -1
_MOST_ANSWERS = 500_000
#: One new situation in so many is asked twice, and so many old ones once hidden state has changed.
_TWICE, _RECHECKED = 32, 200
#: Hidden state is looked at after each of a batch's first so many new situations.
_GLANCES = 100

#: A rule's answer as whole numbers, and last the number of what she then remembers.
_Result = tuple[int, ...]
#: Runs a rule on one row of a batch: its result, and the fields that it read.
_Run = Callable[[int], tuple[_Result, set[str]]]


class Asker:
    """Asks one policy's plain rules. What they remember is a number in a memory's `field`."""

    def __init__(self, policy: Policy, field: str, pooled: bool, remembered: Remembered) -> None:
        self.policy, self._field, self._pooled, self.remembered = policy, field, pooled, remembered
        self._forget(policy.planner.settings)

    def _forget(self, settings: Settings) -> None:
        self._watch, self._settings = Watch(self.policy).begin(), settings
        self._reads: dict[str, set[str]] = defaultdict(set)
        self._answers: dict[str, dict[object, _Result]] = defaultdict(dict)
        #: For each situation, how many hidden states had been kept when it was tried in them all.
        self._tried: dict[str, dict[object, int]] = defaultdict(dict)
        self._leavers: dict[int, Leaver] = {}
        self._thresholds = {of: _listed(self.policy, name) for of, name in THRESHOLDS.items()}

    def _refresh(self, settings: Settings) -> None:
        """Drop every answer if the game is another, or the user has changed a parameter."""
        if self._watch.disturbed() or (
            settings is not self._settings and settings != self._settings
        ):
            self._forget(settings)

    def cuts(self, of: str, view: View) -> Floats:
        """The thresholds of the "draw" or of the "coin", as `[episodes, any]`."""
        with TURN:
            self._refresh(view.settings)
            return np.tile(np.array(self._thresholds[of], np.float64), (view.episodes, 1))

    def start(self, memory: Memory, episodes: int) -> Memory:
        """Add what `begin` sets to a batched memory."""
        values: dict[str, Any] = {}
        with TURN:
            self.policy.begin(PlainMemory(lambda: values, None, self._pooled))  # type: ignore[attr-defined]
            number = self.remembered.number(values, located(self.policy, "begin"))
        setattr(memory, self._field, np.full(episodes, number, np.int32))
        return memory

    def ask(
        self,
        rule: str,
        form: AnswerType,
        view: View,
        memory: Memory,
        extras: Mapping[str, Callable[[], Any]],
    ) -> Any:
        """The rule's answer in each row. The extra `due`, if there is one, is its last argument."""
        where, due = located(self.policy, rule), "due" in extras

        def run(number: int) -> tuple[_Result, set[str]]:
            row = Row(columns, number)
            return self._run(rule, row, form, where, due), row.read

        with TURN:
            self._refresh(view.settings)
            columns = Columns(view, memory, self.policy.planner, self._thresholds, extras)
            try:
                if isinstance(view, UnknownView):
                    return _on_unknowns(run, view)
                results = self._results(rule, columns, run)
            finally:
                self._watch.changed()
        if (results[:, -1] != _AS_BEFORE).any():
            before = getattr(memory, self._field)
            setattr(memory, self._field, np.where(results[:, -1] < 0, before, results[:, -1]))
        return form.array(results[:, :-1])

    def _results(self, rule: str, columns: Columns, run: _Run) -> Ints:
        """Each row's result. The rows are grouped afresh whenever the rule reads a new field."""
        answers, singly = self._answers[rule], getattr(self.policy, "one_at_a_time", False)
        if len(answers) > _MOST_ANSWERS or singly:
            answers.clear()
            self._tried[rule].clear()
        complete = False
        while not complete:
            rows, numbers = _situations(columns, self._reads[rule])
            new = {key: row for key, row in rows.items() if key not in answers}
            learn = partial(self._learn, rule, run, new)
            complete, source = self._watch.luck.during(learn) if new else (True, None)
            if source and not singly:
                answers.clear()
                raise breaches.plain_luck(located(self.policy, rule), source)
        if not singly:
            self._check(rule, run, rows, new)
        return np.array([answers[key] for key in rows], np.int32)[numbers]

    def _learn(self, rule: str, run: _Run, new: dict[Any, int]) -> bool:
        """Ask about each new situation. False if a field was read that they aren't grouped by."""
        reads, answers = self._reads[rule], self._answers[rule]
        for count, (key, row) in enumerate(new.items()):
            answers[key], read = run(row)
            if count < _GLANCES:
                self._watch.glance()
            if not read <= reads:
                reads |= read
                answers.clear()
                return False
        return True

    def _check(self, rule: str, run: _Run, rows: dict[Any, int], new: dict[Any, int]) -> None:
        """Answers are reused, so they must not depend on anything that changes."""
        watch, answers = self._watch, self._answers[rule]

        def answer(key: object) -> _Result:
            return run(rows[key])[0]

        if place := watch.changed():
            tried = self._tried[rule]
            for key in dict.fromkeys([*new, *list(rows)[:: 1 + len(rows) // _RECHECKED]]):
                between = watch.states_kept if tried.get(key) != watch.states_kept else 0
                if watch.matters(partial(answer, key), answers[key].__eq__, between):
                    raise breaches.hidden_state(located(self.policy, rule), place)
                tried[key] = watch.states_kept
        elif new:
            with watch.put_back():
                if any(answer(key) != answers[key] for key in list(new)[::_TWICE]):
                    answers.clear()
                    raise breaches.plain_luck(located(self.policy, rule), TWO_ANSWERS)

    def stays_silent(
        self, rules: Sequence[str], settings: Settings, seat: int, remembered: Ints
    ) -> tuple[Bools, str]:
        """For each memory, whether these rules keep one who has left out and silent for good.

        The second part names a rule that has been seen not to, or is "".
        """
        numbers, which = np.unique(remembered, return_inverse=True)
        with TURN:
            self._refresh(settings)
            if seat not in self._leavers:
                self._leavers[seat] = Leaver(self._run, rules, settings, seat, self._thresholds)
            leaver = self._leavers[seat]
            silent = partial(map, leaver.stays_silent, numbers.tolist())
            with self._watch.put_back():
                found, source = self._watch.luck.during(lambda: np.array(list(silent()), np.bool_))
            if source:
                self._leavers.clear()
                raise breaches.plain_luck(f"A rule of {type(self.policy).__name__}", source)
        return found[which], leaver.obstacle

    def _run(
        self, rule: str, row: Row, form: AnswerType = AGENTS, where: str = "", due: bool = False
    ) -> _Result:
        loaded: list[dict[str, Any]] = []

        def own() -> dict[str, Any]:
            if not loaded:
                loaded.append(self.remembered.values(row[f"memory.{self._field}"]))
            return loaded[0]

        arguments = [PlainView(row), PlainMemory(own, row, self._pooled)]
        answer = getattr(self.policy, rule)(*arguments, *([form.plain(row["due"])] if due else []))
        if isinstance(answer, Iterator):  # Its errors are the rule's, and not its form's.
            answer = list(answer)
        if row.raised:
            raise row.raised
        try:
            cells = form.cells(answer, row.columns.view.settings)
        except ValueError as wanted:
            given = "None (is a `return` missing?)" if answer is None else inputs.quoted(answer)
            raise CaosError(f"{where} must return {wanted}, not {given}") from None
        return *cells, self.remembered.number(loaded[0], where) if loaded else _AS_BEFORE


def _listed(policy: Policy, name: str) -> list[float]:
    """The thresholds under this name that lie inside 0..1, ascending."""
    listed = getattr(policy, name, ())
    listed = list(listed) if isinstance(listed, Iterable) else [listed]
    given = inputs.numbers(f"{type(policy).__name__}.{name}", listed)
    return sorted({each for each in given.tolist() if 0 < each < 1})


def _situations(columns: Columns, reads: set[str]) -> tuple[dict[Any, int], Ints]:
    """A row for each distinct situation, by its key, and which of them each row is in."""
    view = columns.view
    prints = fingerprints([columns[name] for name in sorted(reads - {"view.round"})], view.episodes)
    numbers, firsts = group(prints)
    context = view.seat, view.phase, "view.round" in reads and view.round
    keys = [(context, each) for each in prints[firsts].view("V16").ravel().tolist()]
    return dict(zip(keys, firsts.tolist(), strict=True)), numbers


def _on_unknowns(run: _Run, view: View) -> Unknown:
    """A set of agents is known in the rows where the rule read nothing that isn't."""
    agents = Unknown(np.zeros((view.episodes, view.settings.agents), np.bool_))
    for row in range(view.episodes):
        try:
            agents[row] = np.array(run(row)[0][:-1], np.bool_)
        except NotKnown:
            continue
    return agents
