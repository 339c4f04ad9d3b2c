"""Lists in words."""

from collections.abc import Iterable


def listing(items: Iterable[object]) -> str:
    """Such as `0, 1 and 2`."""
    *most, last = [str(item) for item in items] or [""]
    return f"{', '.join(most)} and {last}" if most else last


def numbered(noun: str, numbers: Iterable[int]) -> str:
    """Such as `agent 0`, `agents 0 and 1`, or `nobody`."""
    numbers = list(numbers)
    return f"{noun}{'s' * (len(numbers) > 1)} {listing(numbers)}" if numbers else "nobody"
