"""Any function of a seat's inputs as a policy, checked to be the function that it claims to be."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeAlias

import numpy as np

from caos_agents.contract import InexactError
from caos_agents.files import PathLike
from caos_agents.learned.features.observed import Senses
from caos_agents.learned.policy import SeatPolicy
from caos_agents.scripted import Memory
from caos_agents.support.fingerprints import fingerprints, group
from caos_env import CaosError, Phase, View
from caos_env.arrays import Array, Bools, Floats, Floats32, Ints, Seeds, as_array

#: From rows of inputs and of state, and the phase's mask, to rows of actions and of the next state.
BatchFunction: TypeAlias = Callable[[Floats32, Array, Bools], tuple[Ints, Array]]

_MASK_NAMES = ("action_masks", "action_mask", "masks", "mask")
#: So many answers are kept, to compare with later ones.
_MOST_KEPT = 500_000
_ROWS_A_CALL = 16_384


class FunctionPolicy(SeatPolicy):
    """An exact search asks out of order, so each answer is checked against another asking."""

    def __init__(
        self,
        senses: Senses,
        seat: int,
        function: BatchFunction,
        state: Any = None,
        random: bool = False,
        origin: str = "a function",
    ) -> None:
        super().__init__(senses, seat)
        self._function, self._random, self._origin = function, random, origin
        self._first = np.empty(0) if state is None else as_array(state).copy()
        if self._first.dtype.kind not in "biuf":
            raise CaosError("state must be one array of numbers")
        self._answers: dict[bytes, bytes] = {}

    def start(self, seat: int, episodes: int) -> Memory:
        memory = super().start(seat, episodes)
        if self._first.size:
            memory.recurrent = np.tile(self._first.ravel(), (episodes, 1))
        return memory

    def cuts(self, view: View, memory: Memory) -> Floats:
        if self._random:
            raise InexactError("the function plays at random, so it can only be simulated")
        return super().cuts(view, memory)

    def choose(self, seen: Floats32, phase: Phase, memory: Memory) -> Ints:
        state = getattr(memory, "recurrent", np.empty((len(seen), 0)))
        ask = self._ask if self._random else self._ask_and_check
        actions, state = ask(seen, state, phase)
        if self._first.size:
            memory.recurrent = state
        return actions

    def save(self, path: PathLike) -> NoReturn:
        raise CaosError(
            f"{self._origin} can't be saved: a policy's file holds the weights of a stock network, "
            "and no code"
        )

    def _ask(self, seen: Floats32, state: Array, phase: Phase) -> tuple[Ints, Array]:
        actions, states, mask = [], [], self._senses.masks[phase]
        for first in range(0, len(seen), _ROWS_A_CALL):
            rows = seen[first : first + _ROWS_A_CALL].copy()
            before = state[first : first + len(rows)].reshape(len(rows), *self._first.shape)
            chosen, after = self._function(rows, before.copy(), mask)
            if after.size != before.size or not np.can_cast(after.dtype, state.dtype, "same_kind"):
                raise CaosError(
                    f"the function's state must stay {state.dtype} of shape {self._first.shape}, "
                    f"not become {after.dtype} of shape {after.shape[1:]}"
                )
            actions.append(chosen.copy())
            states.append(after.astype(state.dtype).reshape(len(rows), state.shape[1]))
        return np.concatenate(actions), np.concatenate(states)

    def _ask_and_check(self, seen: Floats32, state: Array, phase: Phase) -> tuple[Ints, Array]:
        prints = fingerprints([seen, state], len(seen))
        numbers, firsts = group(prints)
        seen, state = seen[firsts], state[firsts]
        actions, after = self._ask(seen, state, phase)
        again = self._ask(seen[::-1], state[::-1], phase)
        steady = np.array_equal(actions, again[0][::-1]) and self._as_ever(prints[firsts], actions)
        # A library's sums may round differently in another order.
        if not (steady and np.allclose(1.0 * after, again[1][::-1], 1e-4, 1e-5, equal_nan=True)):
            raise CaosError(
                f"{self._origin} gave two answers to the same inputs. If it samples its actions, "
                "make it deterministic or pass random=True; if it remembers, pass state=; and if "
                "it is still being trained, call as_policy on a copy"
            )
        return actions[numbers], after[numbers]

    def _as_ever(self, prints: Seeds, actions: Ints) -> bool:
        """Whether these are the answers that it gave before, where it was asked before."""
        known = self._answers
        recall = known.setdefault if len(known) < _MOST_KEPT else known.get
        pairs = zip(_as_bytes(prints), _as_bytes(actions), strict=True)
        return all(recall(question, answer) == answer for question, answer in pairs)


def batch_function(
    function: Callable[..., Any], senses: Senses, batched: bool, remembers: bool
) -> BatchFunction:
    """A user's function in the one form that `FunctionPolicy` calls."""
    mask_name = None
    with suppress(TypeError, ValueError):  # A built-in may have no signature.
        parameters = inspect.signature(getattr(function, "forward", function)).parameters
        mask_name = next((name for name in _MASK_NAMES if name in parameters), None)

    def call(seen: Floats32, state: Array, mask: Bools) -> tuple[Ints, Array]:
        rows = seen.shape[:-1]
        masks = {mask_name: np.tile(mask, (*rows, 1))} if mask_name else {}
        answer = function(seen, state, **masks) if remembers else (function(seen, **masks), state)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise CaosError("a function with a state must return its action and its next state")
        try:
            return senses.actions.checked(answer[0], *rows), as_array(answer[1])
        except CaosError as error:
            raise CaosError(f"the function gave no valid action: {error}") from error

    def row_by_row(seen: Floats32, state: Array, mask: Bools) -> tuple[Ints, Array]:
        answers = (call(*row, mask) for row in zip(seen, state, strict=True))
        actions, states = zip(*((a.copy(), s.copy()) for a, s in answers), strict=True)
        return np.stack(actions), np.stack(states)

    return call if batched else row_by_row


def _as_bytes(rows: Array) -> list[bytes]:
    table = np.ascontiguousarray(rows).reshape(len(rows), -1)
    each: list[bytes] = table.view(f"V{table[0].nbytes}").ravel().tolist()
    return each
