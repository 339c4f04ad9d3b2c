"""Is this code pure? One checker, for anything that can be asked about some rows of a batch.

Code is pure if its answer for a row is a function of that row's inputs. The public draw and a
seat's private coin are inputs like any other.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from caos_agents.contract.watching.hidden import Watch, is_a_fault
from caos_agents.support.fingerprints import fingerprints, group
from caos_env.arrays import Array, Bools, Floats, Ints, Seeds

#: An array with a row for each row that was asked about, or several such arrays.
Answer: TypeAlias = Array | tuple[Array, ...]
Given = TypeVar("Given", bound=Answer)

TWO_ANSWERS = "asked twice, it gave two answers"
#: The situations of one call that are compared with earlier calls, and the most that are kept.
_COMPARED, _KEPT = 1_024, 200_000
#: New situations that are asked about alone: so many a call, and one more for so many rows.
_ALONE, _ROWS_FOR_ONE_MORE = 12, 1_500
#: The draws that are tried in a call, over all its situations, and the bounds for one situation.
_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 30_000, 4, 1_000
#: Cuts are rounded, so a draw this near to one may be on either side.
_MARGIN = 1e-10
#: An interval that is no wider has no room for another draw.
_NARROW = 10 * _MARGIN
_MOST_THRESHOLDS = 24


class Fault(NamedTuple):
    """How code was seen not to be pure. As text, it completes a sentence about that code."""

    kind: Literal["luck", "state", "company"]
    #: The source of its luck, or the place in which it keeps state.
    cause: str = ""

    def __str__(self) -> str:
        return {
            "luck": f"plays at random ({self.cause})",
            "state": f"answers differently once {self.cause} has changed",
            "company": "answers a row alone otherwise than in a batch",
        }[self.kind]


class Purity:
    """Checks the answers of a part, whose state and generators it watches from now on.

    Each check is given `ask`, which answers for the rows that it is handed, in that order.
    """

    def __init__(self, part: object, *more: object) -> None:
        self.watch = Watch(part, *more).begin()
        self.picks = np.random.default_rng(0)
        #: By topic, the situations that have passed when asked alone, with their answers.
        self._passed: dict[object, set[tuple[int, int]]] = defaultdict(set)
        self.forget()

    def forget(self) -> None:
        """Stop comparing answers with those given so far."""
        #: By topic: each situation's answer, and the situations that were tried with other draws.
        self._answers: dict[object, dict[int, int]] = defaultdict(dict)
        self._drawn: dict[object, set[int]] = defaultdict(set)

    def answer(
        self, ask: Callable[[Ints], Given], rows: int, keys: Seeds | None = None
    ) -> tuple[Given, Fault | None]:
        """The answer for so many rows, and its fault if one is seen."""
        given, source = self.watch.luck.during(lambda: ask(np.arange(rows)))
        return given, Fault("luck", source) if source else self.fault(ask, given, keys)

    def fault(
        self,
        ask: Callable[[Ints], Answer | None],
        given: Answer,
        keys: Seeds | None = None,
        *,
        topic: object = None,
        alone: int | None = None,
        together: int = _COMPARED,
        repeat: Callable[[], Answer | None] | None = None,
    ) -> Fault | None:
        """What asking again shows against the answer that was just `given`.

        `keys` are the fingerprints of each row's inputs. Within a `topic`, equal keys must get
        equal answers. Of the new ones, so many are asked about `alone` and so many more `together`.
        `repeat` makes the first call again, where that was about more rows than `ask` reaches.
        """
        rows = np.arange(len(_parts(given)[0]))

        def agrees(some: Ints) -> bool:
            return _holds(lambda: ask(some), _rows_of(given, some))

        def repeats(order: Ints) -> bool:
            return _holds(repeat, given) if repeat else agrees(order)

        if fault := self.state_fault(lambda: repeats(rows[::-1])):
            return fault
        alone = _ALONE + len(rows) // _ROWS_FOR_ONE_MORE if alone is None else alone
        new = self._new_situations(given, keys, topic, max(together, _COMPARED))
        asked = np.array(list((new or {}).values()), np.int64)
        groups = [*asked[:alone, None], asked[alone : alone + together]]
        with self.watch.put_back():
            if new is None or not all(map(agrees, filter(len, groups))):
                return Fault("company") if repeats(rows) else Fault("luck", TWO_ANSWERS)
        if keys is not None:
            self._passed[topic].update(list(new)[:alone])
        return None

    def state_fault(self, agrees: Callable[[], bool], states: int = 1) -> Fault | None:
        """Once the part has changed anything: whether it still `agrees` in some earlier states."""
        place = self.watch.changed()
        if place and self.watch.matters(agrees, bool, states):
            return Fault("state", place)
        return None

    def tells_apart(
        self,
        ask: Callable[[Ints, Floats], Answer],
        given: Answer,
        middles: Floats,
        widths: Floats,
        keys: Seeds | None = None,
        *,
        topic: object = None,
        draws: int = _DRAWS,
    ) -> tuple[int, float] | None:
        """A row, and a draw in the interval that it stands for, at which its answer is another.

        Each new situation is tried at both ends of its interval, and about so many more `draws`
        are shared among them.
        """
        rows = np.arange(len(middles)) if keys is None else self._undrawn(keys, widths, topic)
        rows = rows[widths[rows] > _NARROW]
        trials = [(rows, 0, np.empty(0))] if len(rows) else []
        if draws and len(rows):
            thresholds = likely_thresholds(self.watch)
            grid = int(np.clip(draws // len(rows), _FEWEST_DRAWS, _MOST_DRAWS))
            some = self.picks.permutation(rows)[: 2 * draws // (grid + len(thresholds))]
            trials.append((some, grid, thresholds))
        with self.watch.put_back():
            for some, grid, thresholds in trials:
                which, tried = self._draws_within(middles[some], widths[some], grid, thresholds)
                alike = _alike(ask(some[which], tried), _rows_of(given, some[which]))
                for at in np.flatnonzero(~alike)[:1]:
                    return int(some[which[at]]), float(tried[at])
        return None

    def _new_situations(
        self, given: Answer, keys: Seeds | None, topic: object, most: int
    ) -> dict[tuple[int, int], int] | None:
        """A row for each of some that haven't passed alone, or None if one has had two answers."""
        count = len(_parts(given)[0])
        if keys is None:
            return {(row, 0): row for row in self.picks.permutation(count)[:most].tolist()}
        numbers, firsts = group(keys)
        if not _alike(given, _rows_of(given, firsts[numbers])).all():
            return None
        self.picks.shuffle(firsts)
        exact = (part[firsts] for part in _parts(given) if part.dtype.kind != "f")
        marks = fingerprints(exact, len(firsts))[:, 0]
        # One of each answer comes first, since a rare answer is the likeliest to be a slip.
        order = np.append(np.unique(marks, return_index=True)[1][:_ALONE], range(len(firsts)))
        order = order[: _ALONE + most]
        known, passed, new = self._answers[topic], self._passed[topic], {}
        if len(known) > _KEPT:
            known.clear()
        rows = firsts[order]
        for row, key, mark in zip(*(a.tolist() for a in (rows, keys[rows, 0], marks[order]))):  # noqa: B905
            if known.setdefault(key, mark) != mark:
                return None
            if (key, mark) not in passed:
                new[key, mark] = row
        return new

    def _undrawn(self, keys: Seeds, widths: Floats, topic: object) -> Ints:
        """A row for each situation that hasn't yet been tried across an interval of its width."""
        prints, done = fingerprints([keys, widths], len(keys)), self._drawn[topic]
        _, rows = group(prints)
        marks = prints[rows, 0].tolist()
        is_new = np.array([mark not in done for mark in marks])
        if len(done) < _KEPT:
            done.update(marks)
        undrawn: Ints = rows[is_new]
        return undrawn

    def _draws_within(
        self, middles: Floats, widths: Floats, grid: int, thresholds: Floats
    ) -> tuple[Ints, Floats]:
        """Each interval's ends, `grid` draws across it and the thresholds in it, and whose."""
        lows = (middles - widths / 2 + _MARGIN)[:, None]
        highs = (middles + widths / 2 - _MARGIN)[:, None]
        shares = (np.arange(grid) + self.picks.random((len(lows), 1))) / max(grid, 1)
        tried = np.hstack([lows, highs, lows + shares * (highs - lows), thresholds + 0 * lows])
        inside = (tried >= lows) & (tried <= highs)
        return np.nonzero(inside)[0], tried[inside]


def likely_thresholds(watch: Watch) -> Floats:
    """Draws at and beside the numbers in a part's code, which find a sliver however thin it is."""
    numbers = np.array(sorted(each for each in watch.numbers if 0 < each < 1)[:_MOST_THRESHOLDS])
    return np.unique(np.add.outer([numbers, 1 - numbers], [-_NARROW, _NARROW]))


def _holds(ask: Callable[[], Answer | None], given: Answer) -> bool:
    """Whether a call gives this answer. Code that has just answered may not now fail."""
    try:
        answer = ask()
    except Exception as error:
        if is_a_fault(error):
            return False
        raise
    return answer is not None and bool(_alike(answer, given).all())


def _alike(one: Answer, other: Answer) -> Bools:
    """By row. A library's sums may round differently in another batch."""
    alike = np.ones(len(_parts(other)[0]), np.bool_)
    for mine, theirs in zip(_parts(one), _parts(other), strict=True):
        same: Any = mine.shape == theirs.shape and mine == theirs
        if mine.shape == theirs.shape and mine.dtype.kind == "f":
            slack = 1e-5 if mine.dtype.itemsize < 8 else 1e-8
            same = np.isclose(mine, theirs, 10 * slack, slack, equal_nan=True)
        alike &= np.all(same, axis=tuple(range(1, np.ndim(same))))
    return alike


def _parts(answer: Answer) -> tuple[Array, ...]:
    return tuple(map(np.asarray, answer if isinstance(answer, tuple) else [answer]))


def _rows_of(answer: Answer, rows: Ints) -> Answer:
    return tuple(part[rows] for part in _parts(answer))
