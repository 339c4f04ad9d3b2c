"""Arrays that are known only in places, on which a rule can be run for every input at once.

`False & unknown` is known to be False, and so is `np.where(unknown, False, False)`. Most other
results are unknown. Whatever needs a plain value, as `if` and compiled code do, raises a TypeError.
So a place that comes out known has that value for every input.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from caos_env.arrays import Array, Bools

#: The value of an operand that settles the result by itself.
_DECISIVE: dict[object, bool] = {
    **dict.fromkeys((np.bitwise_and, np.logical_and, np.multiply, np.minimum, np.all), False),
    **dict.fromkeys((np.bitwise_or, np.logical_or, np.maximum, np.any), True),
}
#: These only move entries about, so what is known moves with them.
_MOVES = "copy reshape repeat tile roll broadcast_to expand_dims stack hstack column_stack"
#: Those that NumPy may answer with the same entries, so that a write would reach the argument.
_ALIASES = "reshape broadcast_to expand_dims"
#: These change no argument, and the shape of their result doesn't depend on any entry.
_SUMMARIES = "sum mean max min argmax argmin argsort cumsum count_nonzero clip round isin isclose"
_SUMMARIES += " take_along_axis ptp std sort diff"
_BLANKS = (np.zeros_like, np.ones_like, np.full_like)


class Unknown(NDArrayOperatorsMixin):
    """`values`, which mean something only where they are `known`."""

    def __init__(self, values: Any, known: Bools | bool = False) -> None:
        self.values: Array = np.asarray(values)
        self.known: Bools = np.broadcast_to(known, self.values.shape).copy()
        self.shape, self.dtype, self.ndim = self.values.shape, self.values.dtype, self.values.ndim

    @classmethod
    def of(cls, array: Any) -> "Unknown":
        """The array itself if it is one of these, and else one that is known throughout."""
        return array if isinstance(array, cls) else cls(array, True)

    def surely(self, value: bool) -> Bools:
        """Where it is known to be true, or false."""
        sure: Bools = self.known & (self.values.astype(np.bool_) == value)
        return sure

    def possibly(self, value: bool) -> Bools:
        """Where it isn't known to be the opposite."""
        return ~self.surely(not value)

    def frozen(self) -> "Unknown":
        """The array itself, to which nothing can be written from now on."""
        self.known.flags.writeable = False
        return self

    def astype(self, dtype: Any) -> "Unknown":
        return Unknown(self.values.astype(dtype), self.known)

    def __copy__(self) -> "Unknown":
        return self.astype(self.dtype)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> "Unknown":
        parts = index if isinstance(index, tuple) else (index,)
        if any(isinstance(part, Unknown) and part.dtype != np.bool_ for part in parts):
            some = (_values(part) * 0 if isinstance(part, Unknown) else part for part in parts)
            return Unknown(self.values[tuple(some)].copy())
        # As with any array, a slice shares its entries with the whole.
        piece = Unknown(self.values[index])
        piece.known = np.asarray(self.known[index])
        return piece

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Unknown) and index.dtype == np.bool_ and np.isscalar(value):
            marked = index[(..., *[None] * (self.ndim - index.ndim))]
            index, value = ..., _where(marked, value, self)
        value = Unknown.of(value)
        self.known[index], self.values[index] = value.known, value.values

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in ("any", "all", "copy", *_SUMMARIES.split()) or name == "sort":
            raise AttributeError(name)
        return lambda *arguments, **options: getattr(np, name)(self, *arguments, **options)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        if method != "__call__" or options or ufunc.signature or ufunc.nout > 1:
            return NotImplemented
        result = Unknown(ufunc(*map(_values, inputs)), True)
        for operand in map(Unknown.of, inputs):
            result.known &= operand.known
        if ufunc in _DECISIVE and result.dtype == np.bool_:
            for operand in map(Unknown.of, inputs):
                result.known |= operand.surely(_DECISIVE[ufunc])
        if out is None:
            return result
        out[...] = result
        return out

    def __array_function__(
        self, function: Any, _: object, arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        if "out" in options or "where" in options or not arguments:
            return NotImplemented
        first, *rest = arguments
        if function is np.where and rest:
            return _where(*arguments)
        if function in _BLANKS:
            return Unknown(function(first.values, *rest, **options), True)
        values = function(*map(_values, arguments), **options)
        if function in (np.any, np.all):
            settled = first.surely(_DECISIVE[function]).any(*rest, **options)
            return Unknown(values, settled | first.known.all(*rest, **options))
        if function.__name__ in _MOVES.split():
            # Where the result shares its entries with the argument, it shares what is known too.
            moved = Unknown(values)
            moved.known = function(_known(first), *rest, **options)
            return moved.frozen() if function.__name__ in _ALIASES.split() else moved
        return Unknown(values) if function.__name__ in _SUMMARIES.split() else NotImplemented

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("an unknown has no plain value")

    __bool__ = __index__ = __iter__ = __array__


def _where(condition: Any, one: Any, other: Any) -> Unknown:
    condition, one, other = map(Unknown.of, (condition, one, other))
    alike = one.known & other.known & (one.values == other.values)
    chosen = condition.surely(True) & one.known | condition.surely(False) & other.known
    return Unknown(np.where(condition.values, one.values, other.values), alike | chosen)


def _values(thing: Any) -> Any:
    if isinstance(thing, list | tuple):
        return type(thing)(map(_values, thing))
    return thing.values if isinstance(thing, Unknown) else thing


def _known(thing: Any) -> Any:
    return list(map(_known, thing)) if isinstance(thing, list | tuple) else Unknown.of(thing).known
