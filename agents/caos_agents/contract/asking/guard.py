"""A user's method, checked on the very batches that it is asked about."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import RLock
from typing import Any

import numpy as np

from caos_agents.contract import breaches
from caos_agents.contract.asking.calls import Call
from caos_agents.contract.forms import check_answer, check_fields
from caos_agents.contract.purity import Answer, Fault, Purity
from caos_agents.scripted import Caos, Memory, Policy
from caos_agents.scripted.recording import EVERY, Selection, rows_of, write_back
from caos_agents.scripted.silence import UnknownView
from caos_agents.support.ownership import remark
from caos_env import Settings, View
from caos_env.arrays import Array, Floats, Ints, Seeds
from caos_env.support.blame import is_ours

CAOS_RULES = (
    *("show_to", "tell_to", "relay_to", "pool_from"),
    *("complied", "carry_on_with", "alarm", "knows_of_departure"),
)
#: Held while a user's rule is asked. The checks put state back, so threads must take turns.
TURN = RLock()
#: In a simulation, the rows of a batch that are looked at. An exact search looks at all.
_SIMULATED_ROWS = 2_048


@dataclass
class Checks:
    """What the guards of one policy share."""

    policy: Policy
    exact: bool
    #: It begins to watch once the guards are in place.
    purity: Purity = field(init=False)
    #: While a check asks again, the calls within that call go unchecked.
    asking: bool = False
    #: Cuts are asked for before the draw is known. `act` then repeats the calls that they make.
    before_the_draw: bool = False
    #: In a simulation, once it has been seen to be. Its answers can't then be compared.
    random: bool = False
    started: bool = False
    #: The games in which its own promises have been tried.
    tried: list[Settings] = field(default_factory=list)

    def renew(self) -> bool:
        """Get ready for another job. False if the user has changed the policy since the last."""
        with TURN:
            self.random = False
            self.purity.forget()
            return not self.purity.watch.disturbed()

    def refuse(
        self, where: str, fault: Fault, round: int, rows: int, tiled: Callable[[int], object]
    ) -> None:
        """Raise, unless it is luck that a simulation can follow: a toss for each episode.

        `tiled(n)` repeats the call on `n` times its `rows`.
        """
        if fault.kind == "state":
            raise breaches.hidden_state(where, fault.cause)
        if fault.kind == "company":
            raise breaches.mixed_rows(where, round)
        if self.exact:
            raise breaches.private_luck(where, fault.cause)
        if rows > 1 and self.purity.watch.luck.draws_alike(lambda: tiled(1), lambda: tiled(2)):
            raise breaches.shared_coin(where, fault.cause)

    @contextmanager
    def set(self, flag: str) -> Iterator[None]:
        """Raise a flag for a while."""
        with TURN:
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
        with TURN:
            if checks.asking or options or not _is_a_batch(arguments, self._name):
                return self._method(*arguments, **options)
            call, source = self._first_call(arguments)
            if not checks.before_the_draw and (source or not checks.random):
                with checks.set("asking"):
                    self._check(arguments, call, source)
        write_back(call.memory, call.changes)
        for name in call.changes:
            if name in ("coalition", "arms") and self._name in CAOS_RULES:
                remark(
                    checks.policy,
                    f"{self._where} changes memory.{name}, which CAOS keeps. If an operator such "
                    "as &= did that by accident, work on a copy.",
                )
        return call.answer

    def _first_call(self, arguments: tuple[Any, ...]) -> tuple[Call, str | None]:
        """The call whose answer is played, and where it drew random numbers from, if it did."""
        watch = self._checks.purity.watch
        try:
            return watch.luck.during(lambda: self._call(arguments))
        except (ValueError, IndexError) as error:
            # Arrays that were kept from an earlier call seldom fit the rows of this one.
            if not is_ours(type(error)) and (place := watch.changed()):
                raise breaches.stale_rows(self._where, place, error) from error
            raise
        finally:
            watch.changed()

    def _call(self, arguments: tuple[Any, ...], rows: Selection = EVERY, **given: Array) -> Call:
        call = Call(self._method, arguments, rows, **given)
        check_answer(self._where, self._name, call.answer, call.view)
        check_fields(self._where, call.changes, call.view.episodes)
        return call

    def _check(self, arguments: tuple[Any, ...], call: Call, source: str | None) -> None:
        view, checks = arguments[0], self._checks
        if fault := Fault("luck", source) if source else self._fault(arguments, call):
            rows = np.arange(view.episodes)

            def tiled(times: int) -> Call:
                return self._call(arguments, np.tile(rows, times))

            with checks.purity.watch.put_back():
                checks.refuse(self._where, fault, view.round, len(rows), tiled)
            checks.random = True

    def _fault(self, arguments: tuple[Any, ...], call: Call) -> Fault | None:
        view, purity, some = arguments[0], self._checks.purity, None
        if not self._checks.exact and view.episodes > _SIMULATED_ROWS:
            some = purity.picks.integers(view.episodes, size=_SIMULATED_ROWS)

        def ask(rows: Ints) -> Answer:
            return self._call(arguments, rows if some is None else some[rows]).outcome(call)

        def sampled(whole: Call) -> Answer:
            return tuple(rows_of(part, some) for part in whole.outcome(call))

        given, keys, topic = sampled(call), call.situations(some), (self._name, call.context)
        fault = purity.fault(
            ask, given, keys, topic=topic, repeat=lambda: sampled(self._call(arguments))
        )
        for name, widths in (("draws", view.widths), ("coins", view.coin_widths)):
            if not fault and f"view.{name}" in call.read and widths is not None and some is None:
                self._check_cuts(arguments, call, given, keys, name, widths)
        return fault

    def _check_cuts(
        self,
        arguments: tuple[Any, ...],
        call: Call,
        given: Answer,
        keys: Seeds,
        name: str,
        widths: Floats,
    ) -> None:
        """Each row stands for an interval of draws, or of coins, which must all give its answer."""
        view, purity = arguments[0], self._checks.purity
        readers = {code for field, code in call.record if field == f"view.{name}"}
        # Where only the team's lottery reads the draw, it is enough to try the ends.
        effort: dict[str, Any] = {"draws": 0} if readers == {Caos._join.__code__} else {}

        def ask(rows: Ints, values: Floats) -> Answer:
            return self._call(arguments, rows, **{name: values.copy()}).outcome(call)

        middles, topic = getattr(view, name), (self._name, name, call.context)
        if found := purity.tells_apart(ask, given, middles, widths, keys, topic=topic, **effort):
            row, value = found
            changes = self._call(arguments, np.array([row]), **{name: np.array([value])}).changes
            kept = any(np.isin(value, each).any() for each in Memory(**changes).arrays())
            pair = middles[row], value
            raise breaches.undeclared_cut(self._where, view.round, name, pair, kept)


def _is_a_batch(arguments: tuple[Any, ...], name: str) -> bool:
    """Whether it is the usual call. A proof of silence runs the rules on unknowns."""
    if len(arguments) != 2 + (name == "deviate"):
        return False
    view, memory, *_ = arguments
    usual = isinstance(view, View) and isinstance(memory, Memory) and view.episodes > 0
    return usual and not isinstance(view, UnknownView)
