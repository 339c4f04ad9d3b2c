"""An audit from a history off the equilibrium path."""

import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from caos_agents.admission import PolicyLike
from caos_agents.gamefile import GameLike, game_from
from caos_agents.scripted import Memory, Policy
from caos_agents.scripted.departures import difference
from caos_agents.valuing.exact.budget import MAX_WORLDS
from caos_agents.valuing.exact.expectation import endings
from caos_agents.valuing.exact.search import best_response
from caos_env import CaosError, Move, View
from caos_env.arrays import Bools, Floats
from caos_env.support import inputs

Event = Callable[[View], Bools]


class _Figures(NamedTuple):
    #: The chance of the history, when everyone plays as she believes.
    probability: float
    #: Her payoff over the whole episode if she keeps to her policy, given the history.
    compliant: float
    #: What her best response adds to that, given the history.
    gain: float
    #: That best response. It also improves on her policy after any other history.
    policy: Policy


class Subgame(_Figures):
    """What a seat can expect once a history has happened. Every figure is exact."""

    #: The other seats who, under the beliefs, may depart from the mechanism after the history too.
    #: If there are any, the gain says nothing of subgame perfection. It is not part of the tuple.
    still_deviating: tuple[int, ...] = ()


def audit_subgame(
    game: GameLike,
    beliefs: Mapping[int, PolicyLike],
    *,
    from_round: int,
    seat: int = 0,
    given: Event | None = None,
    max_worlds: int = MAX_WORLDS,
) -> Subgame:
    """Can `seat` gain from `from_round` on, when the seats in `beliefs` play those policies?

    Off the path, Bayes' rule needs an account of how the history came about, and `beliefs` is that
    account: she knows these policies, and that every other seat complies. They play to the end, so
    to test subgame perfection, give policies that comply from `from_round` on. If one doesn't, in
    any play that the audit follows, there is a warning, and `still_deviating` names its seat.

    `given` picks out the history: it marks episodes in her view as `from_round` opens. By default
    they all count.
    """
    if not isinstance(beliefs, Mapping):
        raise CaosError("beliefs must map seats to policies, as in {2: 'tell-some'}")
    game = game_from(game)
    seat, profile = game.checked_seat(seat), game.profile(beliefs)
    from_round = inputs.whole("from_round", from_round, 1, game.settings.horizon)
    deviating: set[int] = set()
    watched = {
        other: _Watched(policy, game.compliant, from_round, deviating)
        for other, policy in enumerate(profile)
        if other != seat and policy is not game.compliant
    }
    beliefs = dict(enumerate(profile)) | watched
    profile = game.profile(beliefs)

    def outlook(policy: Policy) -> tuple[float, float]:
        noting = game.profile({**beliefs, seat: _Noting(policy, from_round, given)})
        worlds = endings(game, noting, seat, max_worlds)
        reached = worlds.memory(seat).reached
        if not reached.any():
            raise CaosError("under these beliefs, the given history never happens")
        probability = float(worlds.books.weights[reached].sum())
        return probability, float(worlds.books.earned[reached].sum()) / probability

    probability, compliant = outlook(profile[seat])
    best = best_response(game, seat, policies=profile, from_round=from_round, max_worlds=max_worlds)
    found = Subgame(probability, compliant, outlook(best.policy)[1] - compliant, best.policy)
    found.still_deviating = tuple(sorted(deviating))
    for other in found.still_deviating:
        warnings.warn(
            f"under these beliefs agent {other} still deviates in round {from_round} or later, so "
            "the gain is no test of subgame perfection",
            stacklevel=2,
        )
    return found


class _Watched(Policy):
    """Plays a policy, and notes its seat if it departs from the mechanism in a round or later."""

    def __init__(self, policy: Policy, mechanism: Policy, round: int, noted: set[int]) -> None:
        self._policy, self._mechanism, self._round, self._noted = policy, mechanism, round, noted

    def start(self, seat: int, episodes: int) -> Memory:
        own, due = (each.start(seat, episodes) for each in (self._policy, self._mechanism))
        return Memory(own=own, due=due)

    def act(self, view: View, memory: Memory) -> Move:
        move, due = self._policy.act(view, memory.own), self._mechanism.act(view, memory.due)
        if view.round >= self._round and difference(view, move, due).departed.any():
            self._noted.add(view.seat)
        return move

    def cuts(self, view: View, memory: Memory) -> Floats:
        own, due = self._policy.cuts(view, memory.own), self._mechanism.cuts(view, memory.due)
        return np.hstack([own, due])

    def coin_cuts(self, view: View, memory: Memory) -> Floats:
        own = self._policy.coin_cuts(view, memory.own)
        return np.hstack([own, self._mechanism.coin_cuts(view, memory.due)])

    def retire(self, view: View, memory: Memory) -> Bools:
        self._mechanism.retire(view, memory.due)
        return self._policy.retire(view, memory.own)


class _Noting(Policy):
    """Plays a policy, and notes the episodes in which an event holds as a round opens."""

    def __init__(self, policy: Policy, round: int, event: Event | None) -> None:
        self._policy, self._round, self._event = policy, round, event

    def start(self, seat: int, episodes: int) -> Memory:
        return Memory(own=self._policy.start(seat, episodes), reached=np.ones(episodes, np.bool_))

    def act(self, view: View, memory: Memory) -> Move:
        if self._event and view.round == self._round and view.opens_round:
            memory.reached = np.array(self._event(view))
            if memory.reached.dtype != np.bool_ or memory.reached.shape != (view.episodes,):
                raise CaosError("given must return one boolean for each episode of the view")
        return self._policy.act(view, memory.own)

    def cuts(self, view: View, memory: Memory) -> Floats:
        return self._policy.cuts(view, memory.own)

    def coin_cuts(self, view: View, memory: Memory) -> Floats:
        return self._policy.coin_cuts(view, memory.own)
