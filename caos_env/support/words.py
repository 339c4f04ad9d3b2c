"""Lists in words."""

from collections.abc import Iterable


def listing(items: Iterable[object], last: str = " and ") -> str:
    """Such as `0, 1 and 2`."""
    *most, end = [str(item) for item in items] or [""]
    return f"{', '.join(most)}{last}{end}" if most else end


def numbered(noun: str, numbers: Iterable[int], last: str = " and ") -> str:
    """Such as `agent 0`, `agents 0 and 1`, or `nobody`."""
    numbers = list(numbers)
    return f"{noun}{'s' * (len(numbers) > 1)} {listing(numbers, last)}" if numbers else "nobody"
