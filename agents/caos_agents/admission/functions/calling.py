"""The one place in which a user's function is called, and its answer is checked."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import MultiDiscrete

from caos_agents.support.fingerprints import fingerprints
from caos_env import Actions, CaosError, Phase, TooLargeError
from caos_env.arrays import Array, Bools, Floats, Floats32, Ints, as_array
from caos_env.support import inputs

_MASK_NAMES = ("action_masks", "action_mask", "masks", "mask")
#: How far from 1 probabilities may sum, as a softmax's do in half precision.
_ROUNDING = 1e-2
_MISFITS = (AttributeError, IndexError, KeyError, RuntimeError, TypeError, ValueError)


class Question(NamedTuple):
    """What a function is shown in some episodes, at one step."""

    seen: Floats32
    #: `[rows, any]`: the state that it returned last, if it has one.
    state: Array
    phase: Phase

    def take(self, rows: Ints | slice) -> "Question":
        """Just these rows."""
        return Question(self.seen[rows], self.state[rows], self.phase)

    def rows(self) -> list["Question"]:
        """One for each row."""
        return [self.take(slice(row, row + 1)) for row in range(len(self.seen))]


class Reply(NamedTuple):
    """Its actions, or else their probabilities, and its next state."""

    actions: Array
    state: Array

    def rounded(self) -> tuple[Array, ...]:
        """In single precision, so that two batches' rounding makes no difference."""
        return tuple(each.astype(np.float32) if each.dtype.kind == "f" else each for each in self)


class Function:
    """A function, and the form in which it takes observations and gives actions."""

    def __init__(
        self,
        function: Callable[..., Any],
        name: str,
        actions: Actions,
        *,
        batched: bool,
        flat: bool = True,
        state: Any = None,
        max_calls: int | None = None,
        masks: dict[Phase, Bools] | None = None,
    ) -> None:
        self.function, self.actions, self.batched, self._flat = function, actions, batched, flat
        self.name, self.label = name, f"the policy of {name}"
        self.first_state = np.empty(0) if state is None else as_array(state).copy()
        if self.first_state.dtype.kind not in "biuf":
            raise CaosError("state must be one array of numbers")
        self._has_state, self._mask_name = state is not None, mask_parameter(function)
        space: Any = actions.space()
        #: How many values each component of an action has.
        self.sizes: list[int] = (
            space.nvec.tolist() if isinstance(space, MultiDiscrete) else [int(space.n)]
        )
        self._limits = np.array(self.sizes, np.uint64)
        self._masks = masks or actions.masks or {}
        self.calls = 0
        self.max_calls = (
            np.inf if max_calls is None else inputs.whole("max_calls", max_calls, 1, 2**62)
        )
        #: Whether it has ever answered with probabilities. All its replies are then those.
        self.samples = False

    def ask(self, question: Question, function: Callable[..., Any] | None = None) -> Reply:
        """The reply of the function, or of a copy. A batch is never split: it may remember it."""
        function = self.function if function is None else function
        parts = [question] if self.batched else question.rows()
        actions, state = self.joined([self._call(function, part) for part in parts])
        return Reply(self._normalised(actions) if self.samples else actions, state)

    def joined(self, replies: list[Reply]) -> Reply:
        """One reply of all their rows."""
        actions = [self._odds(each.actions) if self.samples else each.actions for each in replies]
        return Reply(np.concatenate(actions), np.concatenate([each.state for each in replies]))

    def sampled(self, odds: Floats, coins: Floats) -> Ints:
        """The action that each private coin picks."""
        if not self.actions.shape:
            return _picked(odds, coins)
        # One coin has too few bits for a large team, so each component has a hash of it.
        columns = []
        for n, part in enumerate(self._components(odds)):
            bits = fingerprints([coins, np.full(len(coins), n)], len(coins))[:, 0]
            columns.append(_picked(part, (bits >> np.uint64(11)) * 2.0**-53))
        return np.column_stack(columns)

    def _call(self, function: Callable[..., Any], question: Question) -> Reply:
        if self.calls >= self.max_calls:
            raise TooLargeError(
                f"{self.label} would be called more than max_calls = {self.max_calls:,} times; "
                "ask for fewer episodes, or raise it"
            )
        self.calls += 1
        seen, state, phase = question
        rows = seen.shape[: int(self.batched)]
        given = [self._packed(seen.reshape(*rows, -1).copy(), phase)]
        given += [state.reshape((*rows, *self.first_state.shape)).copy()[()]] * self._has_state
        masks = {self._mask_name: self._mask(phase, rows).astype(bool)} if self._mask_name else {}
        try:
            answer = function(*given, **masks)
        except _MISFITS as error:
            if self.calls > 1 or isinstance(error, CaosError):
                raise
            raise CaosError(self._misfit(error, (*rows, seen.shape[1]))) from error
        if self._has_state:
            answer, state = self._with_state(answer, state)
        return Reply(self._checked(answer, rows), state)

    def _packed(self, seen: Floats32, phase: Phase) -> Any:
        if self._flat:
            return seen
        packed: dict[str, Any] = {"observation": seen}
        if self._masks:
            packed["action_mask"] = self._mask(phase, seen.shape[:-1])
        return packed

    def _mask(self, phase: Phase, rows: tuple[int, ...]) -> Array:
        mask = self._masks[phase] if self._masks else np.ones(sum(self.sizes), np.bool_)
        return np.tile(mask, (*rows, 1)) if rows else mask.copy()

    def _misfit(self, error: Exception, shape: tuple[int, ...]) -> str:
        given = f"a NumPy array of shape {shape}"
        if not self._flat:
            given = f"a dict whose 'observation' is {given}"
        return (
            f"{self.label} failed when it was first called ({type(error).__name__}: {error}). It "
            f"was given {given}. For PettingZoo observations in another form, use "
            "caos_agents.scenarios.admit(game, function, flat=..., batched=...), or a command's "
            "--flat and --batched; for one seat's inputs, "
            "caos_agents.learned.as_policy(function, game)"
        )

    def _with_state(self, answer: Any, before: Array) -> tuple[Any, Array]:
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise CaosError(f"{self.label} has a state: it must return its action and next state")
        after = as_array(answer[1])
        if after.size != before.size or not np.can_cast(after.dtype, before.dtype, "same_kind"):
            raise CaosError(
                f"{self.label}: its state must stay {before.dtype} of shape "
                f"{self.first_state.shape}, not become {after.dtype} of shape "
                f"{after.shape[self.batched :]}"
            )
        return answer[0], after.astype(before.dtype).reshape(before.shape)

    def _checked(self, answer: Any, rows: tuple[int, ...]) -> Array:
        """Actions within their space, or probabilities, with an axis of rows."""
        width, count = sum(self.sizes), math.prod(rows)
        try:
            answer = as_array(getattr(answer, "probs", answer))  # Torch's Categorical has them.
            if answer.dtype.kind == "f" and answer.shape[-1:] == (width,):
                self.samples = True
                return np.array(answer, np.float64).reshape(count, width)
            actions = self.actions.checked(answer, *rows).reshape(count, *self.actions.shape)
            if (actions.view(np.uint64) >= self._limits).any():  # A negative one wraps round.
                raise CaosError(f"an action is outside {self.actions.space()}")
        except (OverflowError, RuntimeError, TypeError, ValueError) as error:
            raise CaosError(f"{self.label} gave no valid action: {error}") from error
        return actions.copy()

    def _normalised(self, odds: Floats) -> Floats:
        parts = self._components(odds)
        if not all((p >= 0).all() and (abs(p.sum(axis=1) - 1) < _ROUNDING).all() for p in parts):
            raise CaosError(
                f"{self.label} gave no valid action: probabilities must be 0 or more and sum to 1; "
                "take the softmax of any logits"
            )
        return np.hstack([part / part.sum(axis=1, keepdims=True) for part in parts])

    def _odds(self, actions: Array) -> Floats:
        if actions.dtype.kind == "f":
            return actions
        columns = zip(actions.reshape(len(actions), -1).T, self.sizes, strict=True)
        return np.hstack([1.0 * (each[:, None] == np.arange(size)) for each, size in columns])

    def _components(self, odds: Floats) -> list[Floats]:
        return np.hsplit(odds, np.cumsum(self.sizes[:-1])) if self.actions.shape else [odds]


def mask_parameter(function: Callable[..., Any], required: bool = False) -> str | None:
    """The name of the parameter, after its first, in which a function wants the mask."""
    with suppress(TypeError, ValueError):  # A built-in may have no signature.
        parameters = inspect.signature(getattr(function, "forward", function)).parameters
        for each in list(parameters.values())[1:]:
            if each.name in _MASK_NAMES and (each.default is each.empty or not required):
                return each.name
    return None


def reset(function: object) -> None:
    """Tell a function that new episodes begin, if it has a way to be told."""
    if callable(method := getattr(function, "reset", None)):
        method()


def _picked(odds: Floats, coins: Floats) -> Ints:
    """Scaling the coin by the last sum keeps rounding from picking an action with no chance."""
    sums = odds.cumsum(axis=1)
    picked: Ints = (sums <= coins[:, None] * sums[:, -1:]).sum(axis=1)
    return picked
