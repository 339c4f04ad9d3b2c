"""Whether one who has left, with a given memory, stays silent whatever she is then sent.

Her rules are run on every value of each field that they read, round after round, until she can
come to remember nothing new. A field with endless values, such as her counts, ends the attempt.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from types import SimpleNamespace
from typing import Any, TypeAlias, cast

from caos_agents.plain.situation import VIEW_SETS, Columns, NotKnown, Row, Thresholds
from caos_env import Phase, Settings

#: Runs a rule on a row: its answer as flags, and the number of what she then remembers, or -1.
Run: TypeAlias = Callable[[str, Row], tuple[int, ...]]

_MOST_RUNS = 20_000
_PHASES = {"show": Phase.SHOW, "tell": Phase.TELL, "relay": Phase.RELAY}
#: What is empty for as long as she stays out and silent.
_NOBODY = (
    *("memory.coalition", "view.showed_to", "view.told_to", "view.relayed_to"),
    *("usual.show", "usual.tell", "usual.relay", "usual.carry_on"),
)


class Leaver:
    """One seat after she has left. `rules` are those that the user wrote, in a round's order."""

    def __init__(
        self, run: Run, rules: Sequence[str], settings: Settings, seat: int, thresholds: Thresholds
    ) -> None:
        self._run, self._rules, self._runs = run, rules, 0
        self.settings, self.seat, self.thresholds = settings, seat, thresholds
        #: The first rule that was found to be able to make her speak or return, or "".
        self.obstacle = ""
        self._steps: dict[tuple[str, int], set[int] | None] = {}
        self._silent: dict[int, bool] = {}

    def stays_silent(self, remembered: int) -> bool:
        """From just after a pull, with the memory of this number."""
        if remembered not in self._silent:
            self._silent[remembered] = self._explore(remembered)
        return self._silent[remembered]

    def _explore(self, remembered: int) -> bool:
        seen, memories = set[int](), {remembered}
        for _ in range(self.settings.horizon):
            seen |= memories
            for rule in self._rules:
                steps = [self._step(rule, each) for each in memories]
                if None in steps:
                    self.obstacle = self.obstacle or rule
                    return False
                memories = set().union(*filter(None, steps))
            if not (memories := memories - seen):
                break
        return True

    def _step(self, rule: str, remembered: int) -> set[int] | None:
        """All that she may remember after a rule, or None if it may make her speak or return."""
        if (rule, remembered) not in self._steps:
            try:
                after: set[int] | None = set(self._outcomes(rule, remembered))
            except (Exception, NotKnown):  # Most of these inputs can't occur, and may crash a rule.
                after = None
            self._steps[rule, remembered] = after
        return self._steps[rule, remembered]

    def _outcomes(self, rule: str, remembered: int) -> Iterator[int]:
        pending: list[dict[str, Any]] = [{"memory.remembered": remembered}]
        while pending:
            *named, after = self._run(rule, _AnyRow(self, rule, pending.pop(), pending))
            self._runs += 1
            stays = named.pop(self.seat)
            if self._runs > _MOST_RUNS:
                raise NotKnown
            if (any(named) and rule in _PHASES) or (stays and rule == "carry_on"):
                raise NotKnown
            yield remembered if after < 0 else after

    def values(self, name: str) -> list[Any]:
        """Every value that a field can have."""
        agents, arms = range(self.settings.agents), range(-1, self.settings.arms)
        if name in _NOBODY or name == "usual.compliers":
            return [[name == "usual.compliers" and agent == self.seat for agent in agents]]
        single: dict[str, Sequence[Any]] = {
            "view.round": range(1, self.settings.horizon + 1),
            **{f"view.{of}": range(len(each) + 1) for of, each in self.thresholds.items()},
            "view.arm": arms[1:],
            "view.solo_arm": arms[1:],
        }
        by_agent: dict[str, Sequence[Any]] = {
            **{f"view.{each}": (False, True) for each in VIEW_SETS},
            **dict.fromkeys(("view.shown", "view.heard", "memory.arms"), arms),
            "usual.pool": (False, True),
        }
        if not self.settings.prior.noise:
            rewards = self.settings.tally.values.tolist()
            # A reward that she hasn't heard reads as 0.
            single["view.reward"], by_agent["view.rewards"] = rewards, sorted({0.0, *rewards})
        left = _MOST_RUNS - self._runs
        if name in single and len(single[name]) <= left:
            return list(single[name])
        if name in by_agent and len(by_agent[name]) ** len(agents) <= left:
            return list(itertools.product(by_agent[name], repeat=len(agents)))
        raise NotKnown


class _AnyRow(Row):
    """Gives a field its first value when it is read, and leaves the others `pending`."""

    def __init__(
        self, leaver: Leaver, rule: str, chosen: dict[str, Any], pending: list[dict[str, Any]]
    ) -> None:
        phase = _PHASES.get(rule, leaver.settings.phases[0])
        view = SimpleNamespace(settings=leaver.settings, seat=leaver.seat, phase=phase)
        super().__init__(cast(Columns, SimpleNamespace(view=view, thresholds=leaver.thresholds)), 0)
        self._leaver, self._chosen, self._pending = leaver, chosen, pending

    def _entry(self, name: str) -> Any:
        if name not in self._chosen:
            first, *rest = self._leaver.values(name)
            self._pending += [self._chosen | {name: each} for each in rest]
            self._chosen[name] = first
        return self._chosen[name]
