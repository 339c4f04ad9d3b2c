"""The one interface of scripted, learned and best-response policies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace

import numpy as np

from caos_agents.planning import ExactPlanner, Planner
from caos_env import Move, Phase, View
from caos_env.arrays import Array, Bools, Floats, Ints


class Memory(SimpleNamespace):
    """All that a policy remembers: named arrays with a row for each episode, or more memories."""

    def map(self, change: Callable[..., Array], *others: "Memory") -> "Memory":
        """The memory made by `change` from each array, and from its namesakes in `others`."""
        changed = Memory()
        for name, part in vars(self).items():
            namesakes = [getattr(other, name) for other in others]
            nested = isinstance(part, Memory)
            vars(changed)[name] = (
                part.map(change, *namesakes) if nested else change(part, *namesakes)
            )
        return changed

    def arrays(self) -> Iterator[Array]:
        """Every array in it."""
        for part in vars(self).values():
            yield from part.arrays() if isinstance(part, Memory) else [part]

    def take(self, episodes: Ints) -> "Memory":
        """A copy with just these rows."""
        return self.map(lambda rows: rows.take(episodes, axis=0))

    def copy(self) -> "Memory":
        """A copy that shares no array with this one."""
        return self.map(np.copy)


class Policy(ABC):
    """Plays a seat in a batch of episodes, from that seat's observations alone.

    The object keeps nothing about an episode, so one can sit in many seats at once. Each episode's
    move must be a function of its own row of the view and of the memory.
    """

    #: The planner whose B she plays when she is alone, if she has one.
    planner: Planner

    def start(self, seat: int, episodes: int) -> Memory:
        """The memory with which a seat begins."""
        return Memory()

    @abstractmethod
    def act(self, view: View, memory: Memory) -> Move:
        """The move for this step. It is called once at every step, and updates `memory`."""

    def cuts(self, view: View, memory: Memory) -> Floats:
        """The public draws at which her play in this round may change, as `[episodes, any]`.

        Exact audits ask as a round opens, before `act`, and try one draw from each interval.
        """
        return np.empty((view.episodes, 0))

    def coin_cuts(self, view: View, memory: Memory) -> Floats:
        """The values of `view.coins` at which this step's play may change, as `[episodes, any]`.

        Exact audits ask before every `act`, and try one coin from each interval. It changes
        nothing. A policy that reads a coin and gives no column here can only be simulated.
        """
        return np.empty((view.episodes, 0))

    def retire(self, view: View, memory: Memory) -> Bools:
        """Mark the episodes in which she is silent for good, and blank her memory of them.

        It is a promise that she sends nothing more, and raises no alarm that depends on a reward.
        Exact audits ask after she has chosen an arm, and then stop following her rewards.
        """
        return np.zeros(view.episodes, np.bool_)

    def shuns(self, view: View, memory: Memory) -> Bools:
        """`[episodes, agents]`: those to whom she will never send anything again.

        It is asked as `retire` is, and changes nothing. If all the others play this policy and shun
        a seat, their alarms must tell her nothing either: B's value stands for the rest of her
        game. By default it is everyone, where she retires.
        """
        return np.repeat(self.retire(view, memory.copy())[:, None], view.settings.agents, axis=1)

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        """Mark the episodes in which this pull and all later ones are those of `planner`'s B.

        Where telling costs, she must also tell nobody from now on. The promise lasts for as long as
        nobody sends her anything. It is asked as `shuns` is.
        """
        return np.zeros(view.episodes, np.bool_)


def interval_ends(cuts: Floats) -> Floats:
    """Each row's cuts in order, from 0 to 1. One that is no number cuts nothing."""
    inside = np.sort(np.nan_to_num(cuts.astype(np.float64)).clip(0, 1), axis=1)
    return np.pad(inside, [(0, 0), (1, 1)], constant_values=(0, 1))


def for_each_coin(policy: Policy, view: View, memory: Memory) -> Iterator[View]:
    """The view with a coin from each interval of `coin_cuts`, for what is asked before the toss."""
    cuts = policy.coin_cuts(view, memory)
    if not cuts.shape[1]:
        yield view
        return
    ends = interval_ends(cuts)
    yield from (view.replace(coins=middles) for middles in (ends[:, 1:] + ends[:, :-1]).T / 2)


def deserted(seat: int, seats: Mapping[int, tuple[Policy, View, Memory]], episodes: int) -> Bools:
    """Where the policies in the other seats, who have just chosen their arms, all shun this one."""
    others = [each for other, each in seats.items() if other != seat]
    alone = np.ones(episodes, np.bool_)
    for policy, view, memory in others:
        # Among strangers, one who is still in may raise alarms that give their rewards away.
        strangers = view.settings.reports and any(each is not policy for each, _, _ in others)
        shuns = Policy.shuns(policy, view, memory) if strangers else policy.shuns(view, memory)
        alone &= shuns[:, seat]
        if not alone.any():
            break
    return alone


def same_b(policy: Policy, planner: Planner) -> bool:
    """Whether the B that a policy promises in `plays_alone` is this planner's."""
    hers = getattr(policy, "planner", None)
    if isinstance(hers, ExactPlanner) and isinstance(planner, ExactPlanner):
        one, other = hers.settings, planner.settings
        return (one.horizon, one.prior) == (other.horizon, other.prior)
    return hers is planner


class Mechanism(Policy):
    """The policy that every seat is meant to follow."""

    #: Whether the game must have a report phase.
    needs_reports = False

    def __init__(self, planner: Planner) -> None:
        self.planner = planner
        self.settings = planner.settings

    def alone(self, view: View, episodes: Bools, otherwise: Move) -> Move:
        """In the marked episodes, B on every reward that she knows, and silence."""
        if view.phase is not Phase.ACT:
            return Move().where(episodes, otherwise)
        rows = np.flatnonzero(episodes)
        if len(rows) == view.episodes:
            return Move.pull(self.planner.solo_arms(view.round, view.pulls, view.totals))
        arms = np.full(view.episodes, otherwise.choice, np.int32)
        if len(rows):
            pulls, totals = view.pulls.take(rows, axis=0), view.totals.take(rows, axis=0)
            arms[rows] = self.planner.solo_arms(view.round, pulls, totals)
        return Move.pull(arms)
