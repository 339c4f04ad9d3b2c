"""An audit's range in words, from its own figures or from stored ones."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from caos_agents.planning import TIE

Range: TypeAlias = Mapping[str, float | None]
_FIGURES = 3


def keeping(among: Sequence[str]) -> str:
    """What a seat does if she doesn't cheat."""
    return "keeping to the line-up" if among else "complying"


def range_in_words(epsilon: Range, share: Range | None, among: Sequence[str] = ()) -> str:
    """The best gain in rewards, and as a share of what complying adds to playing alone."""
    least, _, most = span(epsilon).partition(" to ")
    ends = f"at least {least} and at most {most}" if most else least
    words = f"Best possible gain: {ends} in rewards"
    if share is not None:
        words += f", or {span(share, '%')} of what {keeping(among)} adds to playing alone"
    return words + ("; no upper bound is proved." if epsilon["high"] is None else ".")


def span(ends: Range, unit: str = "") -> str:
    """Such as `0.00162 to 0.00881`. The ends are rounded outward, so that it stays true."""
    scale, low, high = 100 if unit == "%" else 1, ends["low"] or 0.0, ends["high"]
    if high is not None and high - low <= TIE:
        return _plain(scale * high * (high > TIE)) + unit
    least = _plain(_rounded(scale * low, up=False)) + unit
    if high is None:
        return f"at least {least}"
    return f"{least} to {_plain(_rounded(scale * high, up=True))}{unit}"


def _rounded(value: float, up: bool) -> float:
    if value <= TIE:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - _FIGURES)
    return step * (math.ceil if up else math.floor)(round(value / step, 9))


def _plain(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 ** (_FIGURES - 1) else f"{value:.{_FIGURES}g}"
