"""The public draw, or her coin, as a plain rule sees it: known only between two thresholds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NoReturn

from caos_env import CaosError

#: Thresholds closer than this are one, as `0.9` and `1 - 0.1` are.
_ROUNDING = 1e-12
#: The most whole numbers that a multiple of the draw may be rounded to.
_MOST_STEPS = 1_000
#: The attribute of the class that lists the thresholds of each.
THRESHOLDS = {"draw": "thresholds", "coin": "coin_thresholds"}
_UNDECLARED = (
    "the answer turns on view.{0} at {2}, which the class doesn't declare: add that to "
    "`{1}`, as in {1} = [{2}]"
)
_NO_NUMBER = (
    "view.{0} can only be compared, as in view.{0} < 0.1, or scaled and rounded, as in "
    "int(view.{0} * 3), at the numbers in the class's `{1}`"
)


@dataclass(frozen=True, eq=False)
class Draw:
    """`scale * draw + shift`. It answers only what is the same for all draws in `low..high`."""

    fail: Callable[[CaosError], NoReturn] = field(repr=False)
    name: str
    low: float
    high: float
    scale: float = 1.0
    shift: float = 0.0

    def __lt__(self, number: float) -> bool:
        return self._given([float(number)]) < number

    def __gt__(self, number: float) -> bool:
        return self._given([float(number)]) > number

    def __le__(self, number: float) -> bool:
        return not self > number

    def __ge__(self, number: float) -> bool:
        return not self < number

    def __floor__(self) -> int:
        return math.floor(self._given(self._whole_numbers()))

    def __ceil__(self) -> int:
        return math.ceil(self._given(self._whole_numbers()))

    def __int__(self) -> int:
        return int(self._given(self._whole_numbers()))

    def __round__(self, digits: int | None = None) -> int:
        return math.floor(self + 0.5) if digits is None else self._refuse()

    def __add__(self, number: float) -> "Draw":
        return replace(self, shift=self.shift + float(number))

    def __mul__(self, number: float) -> "Draw":
        return replace(self, scale=self.scale * float(number), shift=self.shift * float(number))

    def __neg__(self) -> "Draw":
        return self * -1

    def __sub__(self, number: float) -> "Draw":
        return self + -float(number)

    def __rsub__(self, number: float) -> "Draw":
        return -self + number

    def __truediv__(self, number: float) -> "Draw":
        return self * (1 / float(number))

    def __floordiv__(self, number: float) -> int:
        return math.floor(self / number)

    def _whole_numbers(self) -> list[float]:
        if abs(self.scale) > _MOST_STEPS:
            self._refuse()
        least, most = sorted((self.shift, self.shift + self.scale))
        return list(range(math.ceil(least), math.floor(most) + 1))

    def _given(self, numbers: list[float]) -> float:
        """A value that stands for all of hers, provided that none of these lies among them."""
        cuts = sorted((each - self.shift) / self.scale for each in numbers if self.scale)
        if any(self.low + _ROUNDING < cut < self.high - _ROUNDING for cut in cuts):
            listed = ", ".join(_written(cut) for cut in cuts if _ROUNDING < cut < 1 - _ROUNDING)
            self.fail(CaosError(_UNDECLARED.format(self.name, THRESHOLDS[self.name], listed)))
        return self.scale * (self.low + self.high) / 2 + self.shift

    def _refuse(self, *_: object) -> NoReturn:
        self.fail(CaosError(_NO_NUMBER.format(self.name, THRESHOLDS[self.name])))

    __radd__, __rmul__, __trunc__ = __add__, __mul__, __int__
    __float__ = __bool__ = __hash__ = __abs__ = __pos__ = __index__ = _refuse
    __mod__ = __rmod__ = __divmod__ = __rdivmod__ = __pow__ = __rpow__ = _refuse
    __rtruediv__ = __rfloordiv__ = _refuse
    # NumPy calls a method of its function's name on an object that it doesn't know.
    sqrt = exp = log = log2 = log10 = log1p = sin = cos = tanh = rint = _refuse


def _written(number: float) -> str:
    """As a user can copy it, and get the same number."""
    ways = f"{number:g}", str(Fraction(number).limit_denominator(_MOST_STEPS)), repr(number)
    return next(each for each in ways if abs(Fraction(each) - number) < _ROUNDING / 2)
