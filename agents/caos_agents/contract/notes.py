"""What is worth saying beside a verdict about a user's part, short of an error."""

import difflib
import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from caos_agents.contract.breaches import OUTLASTS
from caos_agents.planning import Planner
from caos_agents.support.ownership import our_names, own_classes, own_names, unchecked
from caos_env import Phase, Prior, Settings
from caos_env.support import inputs
from caos_env.support.blame import is_ours, located
from caos_env.support.reach import codes, mentions

#: How alike two names must be, from 0 to 1, for one to look like a misspelling of the other.
_NEAR = 0.75
#: The rules that only some games ask.
_NEEDS = {
    **dict.fromkeys(("alarm", "raises_alarm"), (Phase.REPORT, "reports = true")),
    **dict.fromkeys(("relay_to", "relay"), (Phase.RELAY, 'relay = "step"')),
}
_THRESHOLDS = {"thresholds", "coin_thresholds"}
#: The rules that only another rule asks.
_ASKED_BY = {"compliers": "carry_on", "complied": "carry_on_with"}


def notes_on(planner: Planner, *policies: object) -> list[str]:
    """The notes on these policies, and on the planner's team and prior. Ours have none."""
    found: list[str] = []
    settings, team = planner.settings, getattr(planner, "team", planner)
    for part in map(unchecked, (*policies, team, settings.prior)):
        remarks = list(vars(part).get("_caos_remarks", ()))
        if own_classes(type(part)):
            reading = _Reading(part)
            found += [*reading.unused(), *reading.hidden(), *reading.unasked(settings)]
            found += reading.unchanged()
            if lasting := list(reading.lasting()):  # It gives the line, which a remark can't.
                remarks = lasting + [each for each in remarks if not each.endswith(OUTLASTS)]
        found += remarks
    return list(dict.fromkeys(found))


class _Reading:
    """What can be told from a part's code, without playing it. Each method gives some notes."""

    def __init__(self, part: object) -> None:
        self._part, self._own, self._ours = part, own_names(part), our_names(type(part))
        self._base = next((each for each in type(part).__mro__ if is_ours(each)), type(part))
        self._public = [name for name in self._ours if not name.startswith("_")]
        said = [(name, mentions(code)) for name, each in self._own.items() for code in codes(each)]
        # A misspelt rule may well name itself, in a call of `super()`.
        self._used = {name for method, each in said for name in each.loaded - {method}}
        self._loaded = {name for _, each in said for name in each.loaded}
        self._stored = {name for _, each in said for name in each.stored} & vars(part).keys()

    def unused(self) -> Iterator[str]:
        """Names that nothing uses, and that seem to be meant for ours."""
        spelt, base = {_squeezed(name): name for name in self._public}, self._base
        unused = (self._own.keys() | self._stored) - self._used - {*dir(base), "one_at_a_time"}
        for name in sorted(unused - self._ours.keys()):
            where, plain = located(self._part, name), _squeezed(name)
            near = difflib.get_close_matches(plain, spelt, 1, _NEAR)
            near = near or [each for each in spelt if len(plain) > 3 and each.startswith(plain)]
            if near and name not in getattr(base, "__annotations__", ()):
                yield f"{where} is never used. Did you mean {spelt[near[0]]}?"
            elif _looks_like_a_rule(self._own.get(name)):
                yield f"{where} is never used: {base.__name__} has no rule of that name."

    def hidden(self) -> Iterator[str]:
        """Names that are spelt right, but that a base class of ours overrides."""
        kind, held = type(self._part), vars(self._part)
        for name in sorted(self._own.keys() & set(self._public)):
            homes = [each for each in kind.__mro__ if name in vars(each)]
            if is_ours(homes[0]) and not is_ours(homes[-1]):
                yield (
                    f"{homes[-1].__name__}.{name} is never used, since {homes[0].__name__} comes "
                    f"first among the bases of {kind.__name__}. List {homes[-1].__name__} first."
                )
        constructors = [vars(each).get("__init__") for each in kind.__mro__ if is_ours(each)]
        set_by_us = {n for each in constructors for c in codes(each) for n in mentions(c).stored}
        for name in sorted(self._own.keys() & held.keys() & set_by_us - self._stored - self._used):
            if not np.array_equal(self._own[name], held[name]):
                yield (
                    f"{kind.__name__}.{name} is never used, since {self._base.__name__}'s "
                    f"constructor sets it to {inputs.quoted(held[name])}. Pass it to that "
                    "constructor, or set it afterwards."
                )

    def unasked(self, settings: Settings) -> Iterator[str]:
        """Rules that this game, or this class, has no call for."""
        for name in sorted(self._own.keys() & set(self._public)):
            where, caller = located(self._part, name), _ASKED_BY.get(name)
            if name in _NEEDS and _NEEDS[name][0] not in settings.phases:
                yield f"{where} is never asked: that takes a game with {_NEEDS[name][1]}."
            calls_it = name in self._used or caller in self._loaded
            if caller in self._own and not calls_it and "knows_of_departure" not in self._ours:
                yield f"{where} is never asked: your {caller} doesn't call it."

    def unchanged(self) -> Iterator[str]:
        """A subclass that plays just as its base does."""
        changes = {
            name
            for name in self._own.keys() & set(dir(self._base)) - {"begin", *_THRESHOLDS}
            if self._own[name] is not inspect.getattr_static(self._base, name)
        }
        sets = not self._stored.isdisjoint(set(self._public) - _THRESHOLDS)
        if not (sets or isinstance(self._part, Prior) or "super" in self._used):
            changes.discard("__init__")
        if not changes:
            kind, base = type(self._part).__name__, self._base.__name__
            yield f"{kind} changes nothing of {base}, whose figures these are."

    def lasting(self) -> Iterator[str]:
        """Play that was never checked, such as a scenario's, may already have left its mark."""
        for name, method in self._own.items():
            kept = sorted({each for code in codes(method) for each in mentions(code).kept})
            sets_up = name in ("__init__", "start", "begin") or isinstance(method, property)
            if kept and not sets_up:
                yield f"{located(self._part, name)} assigns {kept[0]}, {OUTLASTS}"


def _squeezed(name: str) -> str:
    return inputs.spelling(name).replace("-", "")


def _looks_like_a_rule(method: Any) -> bool:
    """Whether it takes a view or a state, or just two arguments by any names."""
    taken = [code.co_varnames[: code.co_argcount] for code in codes(method)]
    return any(len(names) == 3 or {"view", "state"} & set(names) for names in taken)
