"""Whatever a user gives as a policy, made ready to sit in a seat."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from caos_agents.comparing.callables import Caller, Function
from caos_agents.game import Game
from caos_agents.scenarios import COMPLIANT, PolicySpec, by_seat, find_policy
from caos_agents.scripted import Policy
from caos_env import Actions, CaosError, make_actions
from caos_env.support import inputs

#: A function from a PettingZoo observation to an action, or anything that `find_policy` takes.
Entry: TypeAlias = PolicySpec | Function
#: One entry for all seats, a list with one for each, or a mapping whose missing seats comply.
Entries: TypeAlias = Entry | Sequence[Entry] | Mapping[Any, Entry]
Entrant: TypeAlias = Policy | Caller
#: An entrant for each seat.
LineUp: TypeAlias = Sequence[Entrant]


class Form(NamedTuple):
    """How functions take observations and give actions."""

    actions: Actions
    batched: bool
    flat: bool

    @classmethod
    def of(cls, game: Game, batched: object, flat: object, factored: bool | None) -> "Form":
        """The form that a user's keywords ask for."""
        actions = make_actions(game.settings, factored)
        return cls(actions, inputs.truth("batched", batched), inputs.truth("flat", flat))


def entrant(game: Game, entry: Entry, name: str, form: Form) -> Entrant:
    """The policy that an entry stands for. Errors call a function "the policy of `name`"."""
    if callable(entry) and not isinstance(entry, type | Policy):
        return Caller(entry, name, *form)
    return find_policy(game, entry)


def entries_by_seat(game: Game, policies: Entries) -> list[Any]:
    """An entry for each seat."""
    agents = game.settings.agents
    if isinstance(policies, Mapping) and "kind" not in policies:
        given = by_seat(game, policies)
        return [given.get(seat, COMPLIANT) for seat in range(agents)]
    entries = list(policies) if isinstance(policies, list | tuple) else [policies] * agents
    if len(entries) != agents:
        raise CaosError(f"{len(entries)} policies for {agents} agents")
    return entries


def seated(game: Game, entries: Sequence[Entry], form: Form) -> list[Entrant]:
    """An entrant for each seat. An entry that sits in several has one."""
    made: dict[int, Entrant] = {}
    for entry in entries:
        if id(entry) not in made:
            hers = [f"agent_{seat}" for seat, other in enumerate(entries) if other is entry]
            name = "every seat" if len(hers) == len(entries) > 1 else " and ".join(hers)
            made[id(entry)] = entrant(game, entry, name, form)
    return [made[id(entry)] for entry in entries]
