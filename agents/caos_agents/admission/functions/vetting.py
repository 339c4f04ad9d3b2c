"""What a function is seen to be, and its replies in an exact search.

A function is a black box. A simulation calls it as a PettingZoo loop would. An exact search calls
it out of order, so it must be seen to be pure: in trial episodes, and at each new observation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from caos_agents.admission.functions.calling import Function, Question, Reply, reset
from caos_agents.admission.functions.copies import arrays_in, copied
from caos_agents.contract import InexactError
from caos_agents.contract.purity import TWO_ANSWERS, Answer, Fault, Purity
from caos_agents.support.fingerprints import fingerprints, group
from caos_env import TooLargeError
from caos_env.arrays import Array, Floats, Ints, Seeds

#: The public draw that a function is shown in an exact search.
FIXED_DRAW = 0.5
#: The most observations that one search may ask a function about: singly, and in batches.
MOST_OBSERVATIONS = {False: 100_000, True: 4_000_000}
#: For each call's new observations, how many more draws are tried: singly, and in batches.
_MORE_DRAWS = {False: 200, True: 4_000}
#: The most for one observation. With fewer, none would be tried at the thresholds in its code.
_DRAWS_FOR_ONE = 100
_ROWS_AT_ONCE, _MOST_BYTES, _ENTRY_BYTES, _MOST_PASSED = 16_384, 100_000_000, 200, 500_000


class Heard(NamedTuple):
    """One call of a trial episode, with the generators' states before it if it drew on any."""

    question: Question
    luck: Any
    reply: Reply


class Vetting:
    """What is known of a function. It is watched from now on, before any play can change it."""

    def __init__(self, function: Function) -> None:
        self._function, self.purity = function, Purity(function.function)
        #: Why no figure of it is exact, once it has failed a check.
        self.refused = ""
        self.remembers = False
        #: For one that remembers: whether a copy has been seen to keep a memory of its own.
        self.can_be_copied = False
        self.trials = 0

    def catch_up(self) -> None:
        """Take it as it now stands. What training changed since the last search is no memory."""
        if self.purity.watch.disturbed():
            self.purity = Purity(self._function.function)

    def hear(self, question: Question, calls: list[Heard]) -> Reply:
        """Ask in a trial episode, and add the call to its `calls`."""
        luck = self.purity.watch.luck
        before = luck.states()
        reply, source = luck.during(lambda: self._function.ask(question))
        if source:
            self.hold(Fault("luck", source))
        calls.append(Heard(question, before if source else {}, reply))
        return reply

    def judge(self, trial: Callable[[], list[Heard]]) -> None:
        """Play a trial episode, and repeat its calls out of order. A pure function won't mind."""
        function, watch = self._function.function, self.purity.watch
        arrays, calls = arrays_in(self._function), trial()
        self.trials += 1
        shuffled = [calls[1 + n] for n in self.purity.picks.permutation(len(calls) - 1)]
        # A memory may change few answers, so these signs are enough for it to be copied.
        self.remembers |= bool(watch.changed()) and hasattr(function, "reset")
        self.remembers |= arrays_in(self._function) != arrays
        if not self._repeats_afresh(calls[0], shuffled):
            if self._repeats(function, calls):
                self.remembers = True
                self.hold(Fault("state", watch.changed() or ""))
            else:
                self.hold(Fault("luck", TWO_ANSWERS))
        if self.remembers and not self.can_be_copied:
            self.can_be_copied = self._copies_are_apart(calls)

    def hold(self, fault: Fault) -> None:
        """Hold a fault against it. The first is the one that is told."""
        words = {
            "luck": f"{fault}; a function that returns its probabilities can be exact",
            "state": (
                f"remembers earlier observations{fault.cause and ', in '}{fault.cause}; one that "
                "is admitted with state= can be exact"
            ),
            "company": (
                "answers an observation alone otherwise than in a batch, so its payoffs are "
                "wrong too; look for a missing axis, or pass batched=False"
            ),
        }
        self.refused = self.refused or f"{self._function.label} {words[fault.kind]}"

    def _agrees(self, function: Callable[..., Any], call: Heard) -> bool:
        """Whether it replies as it did, given the same luck."""
        self.purity.watch.luck.rewind(call.luck)
        try:
            reply = self._function.ask(call.question, function)
        except TooLargeError:
            raise
        except Exception:  # It has just answered this very call, so it minds the order.
            return False
        # It may have begun to give probabilities since, and then all its replies are those.
        pairs = zip(reply, self._function.joined([call.reply]), strict=True)
        return all(a.shape == b.shape and np.allclose(a, b, 0, 1e-5, True) for a, b in pairs)

    def _repeats(self, function: Callable[..., Any], calls: list[Heard]) -> bool:
        reset(function)
        return all(self._agrees(function, call) for call in calls)

    def _repeats_afresh(self, opening: Heard, later: list[Heard]) -> bool:
        """Whether each later call has its reply when all that is watched is as the game opened."""
        function, watch = self._function.function, self.purity.watch
        if not self._repeats(function, [opening]):
            return False
        watch.changed()
        for call in later:
            with watch.put_back():
                if not self._agrees(function, call):
                    return False
        return True

    def _copies_are_apart(self, calls: list[Heard]) -> bool:
        """Whether a copy plays an episode as before, while other copies are shown other things."""
        function, watch = self._function.function, self.purity.watch
        watch.changed()
        reset(hers := copied(self._function))
        for n, call in enumerate(calls):
            reset(other := copied(self._function))
            self._agrees(other, calls[-(n % 2)])
            if not self._agrees(hers, call):
                # Luck that can't be rewound leaves only the watch to tell.
                apart = not watch.disturbed() and not self._repeats(function, calls)
                return apart and not self._copies_toss_alike(calls)
        return True

    def _copies_toss_alike(self, calls: list[Heard]) -> bool:
        """They would if its luck is a key that it carries, as in JAX."""
        played = []
        for _ in range(2):
            reset(hers := copied(self._function))
            played.append([self._function.ask(call.question, hers).actions for call in calls])
        return all(map(np.array_equal, *played))


class Replies:
    """A function as a look-up table for an exact search, which checks each new observation.

    `draw` is the column of the public draw, if it is shown one. That is held at `FIXED_DRAW`, and
    one that reads it is refused, unless the figures are wanted `for_fixed_draw`.
    """

    def __init__(
        self, function: Function, vetting: Vetting, draw: int | None, for_fixed_draw: bool = False
    ) -> None:
        self._function, self._vetting = function, vetting
        self._draw, self._for_fixed_draw = draw, for_fixed_draw
        self.reads_draw = False
        self._table: dict[bytes, bytes] = {}
        #: The fingerprints of the observations that have passed, each with its reply.
        self._passed: set[int] = set()
        self._asked = 0

    @property
    def why_inexact(self) -> str:
        """What has been seen against it so far."""
        reads = f"{self._function.label} reads the public draw" * self.reads_draw
        return self._vetting.refused or reads

    def forget(self) -> None:
        """Begin another search. The user may have trained the function since the last."""
        self._table, self._asked = {}, 0

    def to(self, question: Question) -> Reply:
        """The function's reply, or `InexactError`."""
        self._require_exact()
        if self._draw is not None:
            question.seen[:, self._draw] = FIXED_DRAW
        prints = fingerprints(question[:2], len(question.seen))
        numbers, firsts = group(prints)
        keys, samples = _as_bytes(prints[firsts]), self._function.samples
        form = self._form(question.state)
        if len(self._table) * (form.itemsize + _ENTRY_BYTES) > _MOST_BYTES:
            self._table = {}
        new = [n for n, key in enumerate(keys) if key not in self._table]
        for first in range(0, len(new), _ROWS_AT_ONCE):
            some = new[first : first + _ROWS_AT_ONCE]
            self._spend(len(some))
            reply = self._vetted(question.take(firsts[some]), prints[firsts[some]])
            if self._function.samples != samples:
                self._table = {}
                return self.to(question)
            rows = np.empty(len(some), form)
            rows["actions"], rows["state"] = reply
            self._table.update(zip((keys[n] for n in some), _as_bytes(rows), strict=True))
        found = np.frombuffer(b"".join(self._table[key] for key in keys), form)
        return Reply(found["actions"][numbers], found["state"][numbers])

    def _form(self, state: Array) -> np.dtype[Any]:
        function = self._function
        odds, whole = (np.float64, (sum(function.sizes),)), (np.int64, function.actions.shape)
        actions: Any = odds if function.samples else whole
        return np.dtype([("actions", *actions), ("state", state.dtype, state.shape[1:])])

    def _spend(self, observations: int) -> None:
        function = self._function
        self._asked += observations
        if self._draw is not None and self._asked > (most := MOST_OBSERVATIONS[function.batched]):
            hint = "" if function.batched else "; a batched policy may be asked more"
            raise TooLargeError(f"the search would ask about over {most:,} observations{hint}")

    def _vetted(self, question: Question, prints: Seeds) -> Reply:
        function, purity = self._function, self._vetting.purity
        reply, source = purity.watch.luck.during(lambda: function.ask(question))
        marks = fingerprints([prints, *reply], len(prints))[:, 0].tolist()
        new = np.array([n for n, mark in enumerate(marks) if mark not in self._passed], np.int64)
        if source:
            self._vetting.hold(Fault("luck", source))
        elif len(new):
            self._check(question.take(new), tuple(each[new] for each in reply.rounded()))
        self._require_exact()
        if len(self._passed) < _MOST_PASSED:
            self._passed.update(marks)
        return reply

    def _check(self, question: Question, given: Answer) -> None:
        function, purity, count = self._function, self._vetting.purity, len(question.seen)

        def ask(rows: Ints, draws: Floats | None = None) -> Answer:
            some = question.take(rows)
            if draws is not None:
                # Draws on either side of a threshold must stay so in single precision.
                towards = np.arange(len(rows), dtype=np.float32) % 2
                nudged = np.nextafter(draws.astype(np.float32), towards)
                some.seen[:, self._draw] = nudged.clip(0, 1 - 2.0**-24)
            return function.ask(some).rounded()

        if fault := purity.fault(ask, given, alone=None if function.batched else 0, together=count):
            self._vetting.hold(fault)
        elif self._draw is not None and not self._for_fixed_draw:
            interval = np.full(count, FIXED_DRAW), np.ones(count)
            more = min(_MORE_DRAWS[function.batched], _DRAWS_FOR_ONE * count)
            self.reads_draw = bool(purity.tells_apart(ask, given, *interval, draws=more))

    def _require_exact(self) -> None:
        if self.why_inexact:
            raise InexactError(self.why_inexact)


def _as_bytes(rows: Array) -> list[bytes]:
    each: list[bytes] = np.frombuffer(rows.tobytes(), f"V{rows.nbytes // len(rows)}").tolist()
    return each
