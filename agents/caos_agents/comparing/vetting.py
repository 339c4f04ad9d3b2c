"""What the checks of `callables` have shown of each function, over all of its line-ups."""

from caos_agents.comparing import callables
from caos_agents.comparing.callables import Caller, Tabled
from caos_agents.comparing.entrants import Entrant, LineUp
from caos_agents.contract import InexactError
from caos_agents.scripted import Policy
from caos_env import CaosError, Settings


class Vetting:
    """With `fixed_draw`, a function that reads the public draw is searched with that held fixed.

    It is then for the caller to look at `reads_draw`. Otherwise such a function is refused.
    """

    def __init__(self, settings: Settings, fixed_draw: bool) -> None:
        self._settings, self._fixed_draw = settings, fixed_draw
        self._impurities: dict[Caller, str | None] = {}
        self._tables: dict[Caller, Tabled] = {}

    def impurity(self, lineup: LineUp) -> str:
        """Why its functions can't be searched exactly, or "" if their play shows no reason."""
        callers = _callers(lineup)
        if any(each not in self._impurities for each in callers):
            found = callables.impurities(self._settings, lineup)
            self._impurities |= {c: self._impurities.get(c) or found.get(c) for c in callers}
        faults = ((each.name, self._impurities[each]) for each in callers)
        return next((f"the policy of {name} {fault}" for name, fault in faults if fault), "")

    def shares_a_memory(self, entrant: Entrant, lineup: LineUp) -> bool:
        """Whether it is a function that remembers, and yet has several of these seats."""
        if not isinstance(entrant, Caller) or _callers(lineup).count(entrant) < 2:
            return False
        self.impurity(lineup)
        fault = self._impurities[entrant]
        return fault == callables.STATEFUL or bool(fault and hasattr(entrant.function, "reset"))

    def require_own_memories(self, lineup: LineUp) -> None:
        """Refuse a line-up in which any function `shares_a_memory`."""
        for each in _callers(lineup):
            if self.shares_a_memory(each, lineup):
                raise CaosError(
                    f"the policy of {each.name} {callables.STATEFUL}, so those seats would share "
                    "one memory; give a list with a separate object for each seat"
                )

    def searchable(self, lineup: LineUp) -> list[Policy]:
        """The line-up as an exact search may play it. Raises `InexactError` if none may."""
        if fault := self.impurity(lineup):
            raise InexactError(fault)
        for each in _callers(lineup):
            if each not in self._tables:
                self._tables[each] = Tabled(each, self._fixed_draw)
        return [self._tables[each] if isinstance(each, Caller) else each for each in lineup]

    @property
    def reads_draw(self) -> bool:
        """Whether a function has been searched with a fixed draw, though it reads the real one."""
        return self._fixed_draw and any(table.reads_draw for table in self._tables.values())

    def refuse(self, lineup: LineUp, reason: str) -> None:
        """Hold it against each function of a line-up that has been searched."""
        for each in _callers(lineup):
            self._tables[each].refused = reason

    def refusals(self, lineup: LineUp) -> list[str]:
        """What any search so far has found against these functions."""
        tables = (self._tables.get(each) for each in _callers(lineup))
        return [table.refused for table in tables if table and table.refused]


def _callers(lineup: LineUp) -> list[Caller]:
    return [each for each in lineup if isinstance(each, Caller)]
