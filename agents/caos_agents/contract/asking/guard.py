"""A user's method, checked on the very batches that it is asked about."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from caos_agents.contract import breaches
from caos_agents.contract.asking.calls import Call
from caos_agents.contract.asking.draws import NARROW, draws_within, likely_thresholds
from caos_agents.contract.forms import check_answer, check_fields
from caos_agents.contract.watching.code import remark
from caos_agents.contract.watching.hidden import Watch, is_a_fault
from caos_agents.scripted import Memory, Policy
from caos_agents.scripted.unknowns import Unknown
from caos_agents.support.fingerprints import fingerprints, group
from caos_env import View
from caos_env.arrays import Ints, Seeds
from caos_env.support.blame import is_ours

CAOS_RULES = (
    *("show_to", "tell_to", "relay_to", "pool_from"),
    *("complied", "carry_on_with", "alarm", "knows_of_departure"),
)
#: In a simulation, the rows of a batch that are looked at. An exact search looks at all.
_SIMULATED_ROWS = 2_048
#: The situations of one call that are compared with earlier calls, and the most that are kept.
_COMPARED, _KEPT = 1_024, 200_000
#: New situations that are asked about alone: so many a call, and one more for so many rows.
_ALONE, _ROWS_FOR_ONE_MORE = 12, 1_500
#: The draws that are tried in a call, over all its situations, and the bounds for one situation.
_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 30_000, 4, 1_000


@dataclass
class Checks:
    """What the guards of one policy share."""

    policy: Policy
    watch: Watch
    exact: bool
    #: Whether the team's own play depends on the draw.
    team_draws: bool
    #: While a check asks again, the calls within that call go unchecked.
    asking: bool = False
    #: `cuts` is asked before the round's draw is known. `act` then repeats the calls that it makes.
    before_the_draw: bool = False
    #: In a simulation, once it has been seen to be. Its answers can't then be compared.
    random: bool = False
    started: bool = False
    picks: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    #: By method and context: each situation's outcome, and those that were tried with other draws.
    outcomes: dict[object, dict[int, int]] = field(default_factory=dict)
    drawn: dict[object, set[int]] = field(default_factory=dict)
    #: Likewise the situations, with their outcomes, that have passed when asked alone.
    passed_alone: dict[object, set[tuple[int, int]]] = field(default_factory=dict)

    def renew(self) -> bool:
        """Get ready for another job. False if the user has changed the policy since the last."""
        self.random, self.outcomes, self.drawn = False, {}, {}
        return not self.watch.disturbed()

    def allow_luck(self, where: str, source: str, rows: int, ask: Callable[[int], object]) -> None:
        """Only a simulation can follow it, and only if its episodes stay independent.

        `ask(n)` repeats the call on `n` times its `rows`.
        """
        if self.exact:
            raise breaches.private_luck(where, source)
        if rows > 1 and self.watch.luck.draws_alike(lambda: ask(1), lambda: ask(2)):
            raise breaches.shared_coin(where, source)

    @contextmanager
    def set(self, flag: str) -> Iterator[None]:
        """Raise a flag for a while."""
        was = getattr(self, flag)
        setattr(self, flag, True)
        try:
            yield
        finally:
            setattr(self, flag, was)


class Guard:
    """Stands in for a method that takes a view and a memory."""

    def __init__(self, method: Callable[..., Any], name: str, where: str, checks: Checks) -> None:
        self._method, self._name, self._where, self._checks = method, name, where, checks

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        checks = self._checks
        if checks.asking:
            return self._method(*arguments, **options)
        try:
            if options or not _is_a_batch(arguments, self._name):
                return self._method(*arguments, **options)
            call, source = checks.watch.luck.during(lambda: Call(self._method, arguments))
        except (ValueError, IndexError) as error:
            # Arrays that were kept from an earlier call seldom fit the rows of this one.
            if not is_ours(type(error)) and (place := checks.watch.changed()):
                raise breaches.stale_rows(self._where, place, error) from error
            raise
        finally:
            place = checks.watch.changed()
        view, memory, *_ = arguments
        check_answer(self._where, self._name, call.answer, view)
        check_fields(self._where, call.changes, view.episodes)
        if not checks.before_the_draw:
            with checks.set("asking"), checks.watch.put_back():
                if source:
                    self._allow_luck(arguments, source)
                if not checks.random:
                    self._check(arguments, call, place)
        for name, changed in call.changes.items():
            setattr(memory, name, changed)
            if name in ("coalition", "arms") and self._name in CAOS_RULES:
                remark(
                    checks.policy,
                    f"{self._where} changes memory.{name}, which CAOS keeps. If an operator such "
                    "as &= did that by accident, work on a copy.",
                )
        return call.answer

    def _allow_luck(self, arguments: tuple[Any, ...], source: str) -> None:
        rows = np.arange(arguments[0].episodes)

        def ask(times: int) -> Call:
            return Call(self._method, arguments, np.tile(rows, times))

        self._checks.allow_luck(self._where, source, len(rows), ask)
        self._checks.random = True

    def _check(self, arguments: tuple[Any, ...], call: Call, place: str | None) -> None:
        view, watch = arguments[0], self._checks.watch
        some = None
        if not self._checks.exact and view.episodes > _SIMULATED_ROWS:
            some = self._checks.picks.integers(view.episodes, size=_SIMULATED_ROWS)
        rows = np.arange(view.episodes) if some is None else some
        outcomes = call.outcomes(some)
        again = partial(self._again, arguments, call, None, some)
        if place and watch.matters(again, partial(np.array_equal, outcomes)):
            raise breaches.hidden_state(self._where, place)
        prints = call.situations(some)
        numbers, firsts = group(prints)
        distinct = rows[firsts], prints[firsts, 0], outcomes[firsts]
        alike = np.array_equal(outcomes, outcomes[firsts][numbers])
        if not (alike and self._is_as_before(arguments, call, *distinct)):
            if np.array_equal(again(), outcomes):
                raise breaches.mixed_rows(self._where, view.round)
            self._allow_luck(arguments, breaches.TWO_ANSWERS)
        elif call.view.draw_readers and view.widths is not None:
            self._check_draws(arguments, call, prints, outcomes)

    def _is_as_before(
        self, arguments: tuple[Any, ...], call: Call, rows: Ints, keys: Seeds, outcomes: Seeds
    ) -> bool:
        """Whether distinct situations got the answers that they had earlier, and have alone."""
        known = self._checks.outcomes.setdefault((self._name, call.context), {})
        alone = self._checks.passed_alone.setdefault((self._name, call.context), set())
        if len(known) > _KEPT:
            known.clear()
        order = np.arange(len(rows))
        if len(rows) > _ALONE:
            self._checks.picks.shuffle(order)
            # One of each outcome comes first, since a rare answer is the likeliest to be a slip.
            _, kinds = np.unique(outcomes[order], return_index=True)
            order = np.append(order[kinds[:_ALONE]], order[:_COMPARED])
        new = {}
        for at, key, outcome in zip(
            order.tolist(), keys[order].tolist(), outcomes[order].tolist(), strict=True
        ):
            if known.setdefault(key, outcome) != outcome:
                return False
            if (key, outcome) not in alone:
                new[key, outcome] = at
        most = _ALONE + arguments[0].episodes // _ROWS_FOR_ONE_MORE
        asked = np.array(list(new.values()), np.int64)
        # Those that there is no time to ask alone are asked together, in other company.
        groups = filter(len, [*asked[:most, None], asked[most:]])
        passed = all(
            np.array_equal(self._again(arguments, call, rows[each]), outcomes[each])
            for each in groups
        )
        if passed:
            alone.update(list(new)[:most])
        return passed

    def _check_draws(
        self, arguments: tuple[Any, ...], call: Call, prints: Seeds, outcomes: Seeds
    ) -> None:
        """Each row stands for an interval of draws, all of which must give its answer."""
        view, checks = arguments[0], self._checks
        done = checks.drawn.setdefault((self._name, call.context), set())
        by_user = any(
            not name.startswith("caos_agents.scripted") for name in call.view.draw_readers
        )
        if not (by_user or checks.team_draws):
            return
        prints = fingerprints([prints, view.widths], view.episodes)
        _, rows = group(prints)
        keys = prints[rows, 0].tolist()
        is_new = np.array([key not in done for key in keys])
        rows = rows[is_new & (view.widths[rows] > NARROW)]
        if len(done) < _KEPT:
            done.update(keys)
        if not len(rows):
            return
        # Every situation is tried at the ends of its interval, and as many as fit also inside it.
        trials = [(rows, 0, np.empty(0))]
        if by_user:
            thresholds = likely_thresholds(checks.watch)
            grid = int(np.clip(_DRAWS // len(rows), _FEWEST_DRAWS, _MOST_DRAWS))
            some = checks.picks.permutation(rows)[: 2 * _DRAWS // (grid + len(thresholds))]
            trials.append((some, grid, thresholds))
        for part, grid, thresholds in trials:
            middles, widths = view.draws[part], view.widths[part]
            which, draws = draws_within(middles, widths, grid, thresholds, checks.picks)
            other = Call(self._method, arguments, part[which], draws)
            differs = other.outcomes() != outcomes[part[which]]
            for at in np.flatnonzero(differs | other.strays_from(call, part[which]))[:1]:
                kept = any(
                    np.isin(draws[at], each).any() for each in Memory(**other.changes).arrays()
                )
                pair = middles[which[at]], draws[at]
                raise breaches.undeclared_draw(self._where, view.round, pair, kept)

    def _again(
        self, arguments: tuple[Any, ...], first: Call, rows: Ints | None, some: Ints | None = None
    ) -> Any:
        """The outcomes of another call, or None if it fails where the first call didn't."""
        try:
            call = Call(self._method, arguments, rows)
            check_fields(self._where, call.changes, call.view.episodes)
            check_answer(self._where, self._name, call.answer, call.view)
        except Exception as error:
            if is_a_fault(error):
                return None
            raise
        return None if call.strays_from(first, rows).any() else call.outcomes(some)


def _is_a_batch(arguments: tuple[Any, ...], name: str) -> bool:
    """Whether it is the usual call. A proof of silence runs the rules on unknowns."""
    if len(arguments) != 2 + (name == "deviate"):
        return False
    view, memory, *_ = arguments
    usual = isinstance(view, View) and isinstance(memory, Memory) and view.episodes > 0
    return usual and not isinstance(vars(view).get("draws"), Unknown)
