"""A population as one policy: one of its members is drawn for each episode."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from caos_agents.admission.names import name_of
from caos_agents.contract.asking.calls import in_rows
from caos_agents.scripted import Memory, Policy
from caos_agents.scripted.pact import Pact
from caos_agents.scripted.recording import Record, RecordingView
from caos_env import CaosError, Move, View
from caos_env.arrays import Bools, Floats, Ints
from caos_env.support import inputs

_BELOW_ONE = 1 - 2.0**-53


def mixture(members: Iterable[tuple[Any, float]] | Mapping[Any, float]) -> "Mixture":
    """One of these policies, drawn by its weight for the episode, and hidden from the others.

    A policy may have any form, and the weights any sum. Each seat makes a draw of its own.
    """
    try:
        pairs = [(a, b) for a, b in (members.items() if isinstance(members, Mapping) else members)]
    except (TypeError, ValueError) as error:
        raise CaosError(
            f"a mixture takes pairs of a policy and its weight, not {inputs.quoted(members)}"
        ) from error
    weights = np.array([inputs.number("a mixture's weight", weight) for _, weight in pairs])
    if (weights < 0).any() or not weights.any():
        raise CaosError(f"a mixture's weights must be 0 or more, and not all 0: {weights.tolist()}")
    weights /= weights.max()
    things = [thing for (thing, _), weight in zip(pairs, weights, strict=True) if weight]
    weights = weights[weights > 0] / weights.sum()
    shares = (f"{w:.3g} {name_of(each)}" for each, w in zip(things, weights, strict=True))
    return Mixture(things, weights, f"mixture({', '.join(shares)})")


class Mixture(Policy):
    """The seat's first private coin picks a member, and what is left of it is the member's coin."""

    def __init__(self, members: list[Any], weights: Floats, name: str) -> None:
        self.weights, self.__name__ = weights, name
        self._lows = np.append(0, weights.cumsum()[:-1])
        # One attribute each, which is where the contract looks for a user's policy.
        vars(self).update({f"_member_{n}": each for n, each in enumerate(members)})
        if any(isinstance(each, Pact) and len(each.seats) > 1 for each in members):
            raise CaosError("each seat draws from a mixture alone, so a pact can't be in one")

    @property
    def members(self) -> list[Any]:
        """Those with any weight, in order."""
        return [getattr(self, f"_member_{n}") for n in range(len(self.weights))]

    def admitted(self, admit: Callable[[Any], Policy]) -> "Mixture":
        """The same mixture, of the policies that its members stand for."""
        members = list(map(admit, self.members))
        same = all(new is old for new, old in zip(members, self.members, strict=True))
        return self if same else Mixture(members, self.weights, self.__name__)

    def start(self, seat: int, episodes: int) -> Memory:
        if not all(isinstance(each, Policy) for each in self.members):
            raise CaosError(f"{self.__name__} has no game yet: seat it with game.profile(...)")
        memories = {str(n): each.start(seat, episodes) for n, each in enumerate(self.members)}
        return Memory(drawn=np.zeros(episodes, np.int32), members=Memory(**memories))

    def act(self, view: View, memory: Memory) -> Move:
        if opening := _opens(view):
            memory.drawn = (self._lows.searchsorted(view.coins, "right") - 1).astype(np.int32)
        choices, recipients = in_rows(Move(), view)
        for n, rows, seen, hers in self._playing(view, memory):
            if opening:
                coins = ((seen.coins - self._lows[n]) / self.weights[n]).clip(0, _BELOW_ONE)
                seen = seen.replace(coins=coins)
                if seen.coin_widths is not None:
                    seen.coin_widths = seen.coin_widths / self.weights[n]
            move = self.members[n].act(seen, hers)
            choices[rows], recipients[rows] = in_rows(move, seen)
            _put(getattr(memory.members, str(n)), rows, hers, view.episodes)
        return Move(choices, recipients)

    def cuts(self, view: View, memory: Memory) -> Floats:
        if _opens(view):
            return np.hstack([each.cuts(view, hers) for each, hers in self._everyone(memory)])
        return self._gathered("cuts", view, memory)

    def coin_cuts(self, view: View, memory: Memory) -> Floats:
        if not _opens(view):
            return self._gathered("coin_cuts", view, memory)
        own = (each.coin_cuts(view, hers).clip(0, 1) for each, hers in self._everyone(memory))
        spans = zip(self._lows, self.weights, own, strict=True)
        between = np.tile(self._lows, (view.episodes, 1))
        return np.hstack([between, *(low + width * cuts for low, width, cuts in spans)])

    def retire(self, view: View, memory: Memory) -> Bools:
        retired = np.zeros(view.episodes, np.bool_)
        for n, rows, seen, hers in self._playing(view, memory):
            retired[rows] = self.members[n].retire(seen, hers)
            _put(getattr(memory.members, str(n)), rows, hers, view.episodes)
        return retired

    def shuns(self, view: View, memory: Memory) -> Bools:
        if view.settings.reports:  # A member's promise about alarms holds among her own kind only.
            return super().shuns(view, memory)
        shunned = np.zeros((view.episodes, view.settings.agents), np.bool_)
        for n, rows, seen, hers in self._playing(view, memory):
            shunned[rows] = self.members[n].shuns(seen, hers)
        return shunned

    def _everyone(self, memory: Memory) -> Iterator[tuple[Policy, Memory]]:
        return zip(self.members, vars(memory.members).values(), strict=True)

    def _playing(self, view: View, memory: Memory) -> Iterator[tuple[int, Ints, View, Memory]]:
        """Each member's episodes, with her view of them and a copy of her memory of them."""
        for n, (_, hers) in enumerate(self._everyone(memory)):
            if len(rows := np.flatnonzero(memory.drawn == n)):
                yield n, rows, RecordingView(view, Record(), rows), hers.take(rows)

    def _gathered(self, method: str, view: View, memory: Memory) -> Floats:
        """Each episode's own member's cuts, padded with 1."""
        playing = self._playing(view, memory)
        found = [(rows, getattr(self.members[n], method)(*hers)) for n, rows, *hers in playing]
        gathered = np.ones((view.episodes, max((cuts.shape[1] for _, cuts in found), default=0)))
        for rows, cuts in found:
            gathered[rows, : cuts.shape[1]] = cuts
        return gathered


def _opens(view: View) -> bool:
    return view.round == 1 and view.opens_round


def _put(whole: Memory, rows: Ints, part: Memory, episodes: int) -> None:
    """Write some rows back. A member may have added a field, or widened its type."""
    for name, field in vars(part).items():
        if isinstance(field, Memory):
            _put(vars(whole).setdefault(name, Memory()), rows, field, episodes)
            continue
        old = getattr(whole, name, None)
        if old is None or old.shape[1:] != field.shape[1:]:
            old = np.zeros((episodes, *field.shape[1:]), field.dtype)
        vars(whole)[name] = old.astype(np.result_type(old, field))
        vars(whole)[name][rows] = field
