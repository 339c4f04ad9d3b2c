"""One episode of a batch, as a plain rule sees it. A field is fetched when it is first read."""

import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np

from caos_agents.plain.draw import THRESHOLDS, Draw
from caos_agents.planning import Planner
from caos_agents.scripted import Memory
from caos_agents.scripted.unknowns import Unknown
from caos_env import CaosError, Phase, Settings, View

#: For "draw" and for "coin": the numbers with which her rules compare it, ascending.
Thresholds: TypeAlias = Mapping[str, Sequence[float]]


class NotKnown(BaseException):
    """In a proof of silence, a rule has read something that could be anything."""


class Columns:
    """The arrays of one batch by name, such as `view.shown`. `extras` makes any others."""

    def __init__(
        self,
        view: View,
        memory: Memory,
        planner: Planner,
        thresholds: Thresholds,
        extras: Mapping[str, Callable[[], Any]],
    ) -> None:
        self.view, self.memory, self.thresholds = view, memory, thresholds
        self._arrays: dict[str, Any] = {}
        self._extras = {
            "view.draw": lambda: np.searchsorted(thresholds["draw"], view.draws, side="right"),
            "view.coin": lambda: _coin_intervals(view, thresholds["coin"]),
            "view.solo_arm": lambda: planner.solo_arms(view.round, view.pulls, view.totals),
            **extras,
        }

    def __getitem__(self, name: str) -> Any:
        if name not in self._arrays:
            owner, _, field = name.partition(".")
            make = self._extras.get(name)
            self._arrays[name] = make() if make else getattr(getattr(self, owner), field)
        return self._arrays[name]


def _coin_intervals(view: View, thresholds: Sequence[float]) -> Any:
    """With no threshold there is one interval, and a search tosses no coin."""
    if not thresholds:
        return np.zeros(view.episodes, np.int64)
    return np.searchsorted(thresholds, view.coins, side="right")


class Row:
    """One episode's entries, and the names of those that have been read."""

    def __init__(self, columns: Columns, number: int) -> None:
        self.columns, self._number = columns, number
        self.read: set[str] = set()
        #: What was raised at the rule. It is raised again if an `except` of hers has swallowed it.
        self.raised: BaseException | None = None

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        try:
            return self._entry(name)
        except (Exception, NotKnown) as error:
            self.fail(error)

    def fail(self, error: BaseException) -> NoReturn:
        """Stop the rule."""
        self.raised = error
        raise error

    def _entry(self, name: str) -> Any:
        column = self.columns[name]
        if isinstance(column, Unknown):
            if not column.known[self._number].all():
                raise NotKnown
            column = column.values
        return column if isinstance(column, int) else column[self._number].tolist()


def agents_in(flags: Iterable[bool]) -> frozenset[int]:
    """The agents whom a row of booleans marks."""
    return frozenset(agent for agent, marked in enumerate(flags) if marked)


def _or_none(arms: Iterable[int]) -> tuple[int | None, ...]:
    return tuple(arm if arm >= 0 else None for arm in arms)


VIEW_SETS = ("alarms", "told", "told_before", "relayed", "vouched", "forged")
_VIEW: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys((*VIEW_SETS, "showed_to", "told_to", "relayed_to"), agents_in),
    **dict.fromkeys(("pulls", "totals", "sums", "posterior_means", "rewards", "carried"), tuple),
    "counts": lambda arms: tuple(tuple(map(int, each)) for each in arms),
    **dict.fromkeys(("shown", "heard"), _or_none),
    **dict.fromkeys(("round", "solo_arm"), int),
    "arm": lambda arm: _or_none([arm])[0],
    "reward": float,
}
_POOL: dict[str, Callable[[Any], Any]] = {
    "coalition": agents_in,
    "arms": _or_none,
    "pulls": tuple,
    "totals": tuple,
}


class PlainView:
    """What one agent sees in one episode: the fields of `View`, as sets, tuples and numbers.

    An arm that she wasn't shown or told is None. `draw` is the public draw, `coin` is her private
    one for this step, and `solo_arm` is what B would pull on every reward that she knows.
    """

    def __init__(self, row: Row) -> None:
        view = row.columns.view
        self._row = row
        self.settings: Settings = view.settings
        self.seat: int = view.seat
        self.phase: Phase = view.phase
        self.everyone = frozenset(range(view.settings.agents))
        self.others = self.everyone - {view.seat}

    def __getattr__(self, name: str) -> Any:
        if name in THRESHOLDS:
            interval, ends = self._row[f"view.{name}"], [0, *self._row.columns.thresholds[name], 1]
            return Draw(self._row.fail, name, *ends[interval : interval + 2])
        if name not in _VIEW:
            raise _missing("view", name, [*_VIEW, *THRESHOLDS, *vars(self)], "")
        vars(self)[name] = value = _VIEW[name](self._row[f"view.{name}"])
        return value


class PlainMemory:
    """What one agent remembers in one episode: the attributes that `begin` set.

    Under CAOS it also shows her `coalition`, its `arms`, and the pooled `pulls` and `totals`.
    """

    def __init__(self, own: Callable[[], dict[str, Any]], row: Row | None, pooled: bool) -> None:
        """`own` gives her attributes. There is no `row` while `begin` sets them."""
        vars(self).update(_own=own, _row=row, _pool=_POOL if pooled else {})

    def __getattr__(self, name: str) -> Any:
        if name in self._pool and self._row:
            return _POOL[name](self._row[f"memory.{name}"])
        if name not in (own := self._own()):
            raise _missing("memory", name, [*own, *self._pool], _BEGIN)
        return own[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._pool:
            raise CaosError(
                f"memory.{name} is kept by CAOS, and can't be set: the rule carry_on gives the "
                "coalition, and the rule pool says whose rewards count"
            )
        if self._row and name not in self._own():
            raise _missing("memory", name, self._own(), _BEGIN)
        self._own()[name] = value


_BEGIN = " Give it a first value in begin(self, memory)."


def _missing(what: str, name: str, known: Iterable[str], cure: str) -> AttributeError:
    near = difflib.get_close_matches(name, list(known), 1)
    hint = f" Did you mean {near[0]!r}?" if near else cure
    return AttributeError(f"the {what} has no {name!r}.{hint}")
