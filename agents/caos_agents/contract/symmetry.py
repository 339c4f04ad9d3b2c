"""Whether a team or a mechanism may treat seats differently, so that a verdict is for one alone.

Some episodes are played, and each agent's part is then played again in another seat, with all that
she sees renumbered to match. Rules that are blind to seats make the same moves, renumbered.
"""

from contextlib import suppress

import numpy as np

from caos_agents.contract.asking.calls import in_rows
from caos_agents.contract.policies import checked
from caos_agents.contract.reliance import has_users_part
from caos_agents.contract.trembling import Tremble, trembles
from caos_agents.planning import TIE, ExactPlanner, Planner
from caos_agents.scripted import Caos, Mechanism, Memory, Policy, Table
from caos_agents.scripted.departures import difference
from caos_agents.scripted.trivial import Solo
from caos_agents.support.ownership import own_names
from caos_env import Move, Settings, TooLargeError, View
from caos_env.arrays import Ints
from caos_env.chance import episode_seeds
from caos_env.rules import State

#: About so many moves are tried.
_MOVES = 60_000
#: Past these sizes nothing is played, and a user's part may be biased.
_MOST_STEPS, _MOST_AGENTS = 600, 12
_FIELDS_BY_ARM = ("pulls", "totals")


def seat_bias(planner: Planner, mechanism: Mechanism) -> str:
    """A sentence on why the seats may not all fare alike, or "" if none was seen to differ."""
    settings, team = planner.settings, getattr(planner, "team", None)
    name, is_users = type(mechanism).__name__, has_users_part(planner, mechanism)
    if settings.agents == 1 or type(mechanism) is Solo:
        return ""
    if team and not team.symmetric and (isinstance(mechanism, Caos) or own_names(mechanism)):
        return f"The team {type(team).__name__} may give the seats different arms."
    if isinstance(mechanism, Caos) and mechanism.stopping and _values_differ(mechanism.planner):
        return "Where only some can stay, the stopping rule keeps the lowest seats."
    if isinstance(mechanism, Caos) and not is_users:
        return ""
    steps = settings.horizon * len(settings.phases) * settings.agents
    with suppress(TooLargeError):
        if steps <= _MOST_STEPS and settings.agents <= _MOST_AGENTS:
            round = _first_difference(settings, checked(mechanism, exact=False))
            return f"Under {name} the seats are treated differently in round {round}." * bool(round)
    return f"{name} may treat the seats differently; this game is too large to try that."


def _values_differ(planner: Planner) -> bool:
    """Our variants of CAOS are blind to seats, but for OER's choice among equal coalitions."""
    if not isinstance(planner, ExactPlanner) or planner.efficient:
        return False
    return bool(np.ptp(planner.oer_values(planner.opening)) > TIE)


def _first_difference(settings: Settings, mechanism: Policy) -> int:
    """The first round in which a renumbering changes a move, or 0."""
    seats = np.arange(settings.agents)
    # Every renumbering is made of these two.
    orders = [np.roll(seats, 1), np.append([1, 0], seats[2:])][: settings.agents - 1]
    hands = trembles(settings, _MOVES)
    agents = [_Renumbered(mechanism, orders, hand) for hand in hands]
    table = Table(settings, agents, episode_seeds(0, len(hands[0].trembles), "seats"))
    while not table.batch.done:
        round = table.batch.round
        table.step()
        if any(agent.differed for agent in agents):
            return round
    return 0


class _Renumbered(Policy):
    """Plays a policy, and asks it again with each seat `n` renumbered as `order[n]`."""

    def __init__(self, policy: Policy, orders: list[Ints], tremble: Tremble) -> None:
        self._policy, self._orders, self._tremble = policy, orders, tremble
        self.differed = False

    def start(self, seat: int, episodes: int) -> Memory:
        seats = [seat, *(int(order[seat]) for order in self._orders)]
        return Memory(**{str(n): self._policy.start(s, episodes) for n, s in enumerate(seats)})

    def act(self, view: View, memory: Memory) -> Move:
        own, *others = vars(memory).values()
        move = self._policy.act(view, own)
        for order, hers in zip(self._orders, others, strict=True):
            choice, sent = in_rows(self._policy.act(_renumbered(view, order), hers), view)
            if difference(view, Move(choice, sent[:, order]), move).departed.any():
                self.differed = True
        return self._tremble.spoil(view, move)


def _renumbered(view: View, order: Ints) -> View:
    columns = {n: slice(None) if n in _FIELDS_BY_ARM else order.argsort() for n in State._fields}
    state = State._make(getattr(view, name)[:, None, by].copy() for name, by in columns.items())
    clock = view.round, view.phase, view.draws
    return View(view.settings, state, int(order[view.seat]), *clock, lambda: view.coins)
