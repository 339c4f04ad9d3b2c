"""Turns values as people write them into clean ones, or says what is wrong with them."""

import difflib
import itertools
import math
import re
import reprlib
import unicodedata
from collections import UserString
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any, TypeGuard

import numpy as np

from caos_env.arrays import Floats, as_array
from caos_env.support.errors import CaosError, TooLargeError

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}
# What people mean by words that are spelled nothing like ours: the paper's letters, for example.
_MEANT = dict.fromkeys(("t", "rounds", "max-cycles"), "horizon") | {"k": "arms"}
_MEANT |= dict.fromkeys(("m", "players"), "agents") | {"algorithm": "team"}
_MEANT |= dict.fromkeys(("false", "no", "none"), "off")
# Larger than any float. Python takes quadratic time to convert a far larger whole number.
_HUGE = 10**400
_TEXT = (str, UserString, bytes, bytearray, memoryview)


class _Short(reprlib.Repr):
    def repr_int(self, x: int, level: int) -> str:
        return "a huge number" if abs(x) > 10**40 else repr(x)


def quoted(value: object) -> str:
    """A value as an error message shows it: short, and with control characters escaped."""
    shortener = _Short()
    shortener.maxstring, shortener.maxlevel = 60, 2
    return shortener.repr(_plain(value))


def _plain(value: object) -> object:
    """A NumPy scalar, or anything like an array, as Python's own numbers and lists."""
    if isinstance(value, type) or not hasattr(value, "__array__"):
        return value
    array = as_array(value)
    if array.dtype.kind == "f" and array.dtype != np.float64:
        array = array.astype(str).astype(np.float64)  # float32(0.9) means 0.9, not 0.899999976.
    return array.tolist()


def _decimal(value: object) -> Decimal | None:
    """The finite number that `value` spells, if it spells one."""
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, int | float | str | Decimal | Fraction):
        return None
    if isinstance(value, int | Fraction):
        value = max(-_HUGE, min(value, _HUGE))
        return (
            Decimal(value)
            if isinstance(value, int)
            else Decimal(value.numerator) / value.denominator
        )
    if isinstance(value, str):
        value = value.replace("\N{MINUS SIGN}", "-")
    try:
        exact = Decimal(value)
    except InvalidOperation:
        return None
    return exact if exact.is_finite() else None


def whole(key: str, value: object, low: int, high: int) -> int:
    """A whole number in `low..high`, from `6`, `6.0`, `"6"` or a NumPy scalar."""
    exact = _decimal(value)
    if exact is None or exact != exact.to_integral_value():
        raise CaosError(f"{key} must be a whole number, not {quoted(value)}")
    if isinstance(value, str) and re.fullmatch(r"\s*[1-9]\d{0,2}\.000\s*", value):
        raise CaosError(f"{key} is ambiguous: write {quoted(value)} without the point")
    if exact < low:
        raise CaosError(f"{key} must be at least {low}, not {quoted(value)}")
    if exact > high:
        raise TooLargeError(f"{key} must be at most {high:,}, not {quoted(value)}")
    return int(exact)


def number(key: str, value: object) -> float:
    """A finite real number."""
    exact = _decimal(value)
    if exact is None or not math.isfinite(exact):
        raise CaosError(f"{key} must be a finite number, not {quoted(value)}")
    return float(exact)


def is_list(value: object) -> TypeGuard[Sequence[Any]]:
    """Whether it is an array of one dimension or more, or any sequence but text, as Hydra's are."""
    if isinstance(value, Sequence):
        return not isinstance(value, _TEXT)
    return not isinstance(value, type) and hasattr(value, "__array__") and as_array(value).ndim > 0


def listed(key: str, values: object) -> list[Any]:
    """The items of anything that `is_list`."""
    items = _plain(values)
    if not is_list(items):
        raise CaosError(f"{key} must be a list, not {quoted(values)}")
    return list(items)


def numbers(key: str, values: object) -> Floats:
    """A list of finite real numbers."""
    items = listed(key, values)
    if (clean := _already_clean(items)) is not None:
        return clean
    return np.array([number(f"{key}[{i}]", each) for i, each in enumerate(items)])


def rows(key: str, values: list[Any]) -> Floats:
    """Rows of finite real numbers, all as long as the first."""
    if not set(map(type, values)) <= {list, tuple}:
        values = [listed(f"{key}[{i}]", row) for i, row in enumerate(values)]
    for i, row in enumerate(values):
        if len(row) != len(values[0]):
            raise CaosError(
                f"{key} is ragged: row {i} has {len(row)} numbers, row 0 has {len(values[0])}"
            )
    if (clean := _already_clean(list(itertools.chain.from_iterable(values)))) is not None:
        return clean.reshape(len(values), -1)
    return np.array([numbers(f"{key}[{i}]", row) for i, row in enumerate(values)])


def _already_clean(items: list[Any]) -> Floats | None:
    """The quick way, for a long list that holds nothing to convert or to complain of."""
    if set(map(type, items)) <= {int, float, np.float64}:
        with suppress(OverflowError):
            clean = np.array(items, np.float64)
            return clean if np.isfinite(clean).all() else None
    return None


def truth(key: str, value: object) -> bool:
    """True or false, from a bool, 0 or 1, or a word such as `"yes"`."""
    value = _plain(value)
    if isinstance(value, int | float) and value in (0, 1):
        return bool(value)
    if isinstance(value, str) and spelling(value) in _TRUTHS:
        return _TRUTHS[spelling(value)]
    raise CaosError(f"{key} must be true or false, not {quoted(value)}")


def spelling(name: str) -> str:
    """One spelling for `rewards-first`, `Rewards_First` and `rewards first`."""
    plain = unicodedata.normalize("NFKC", name).strip().lower()
    return re.sub(r"[\s_\u2010-\u2015-]+", "-", plain)


def one_of(key: str, value: object, names: Iterable[str]) -> str:
    """The name among `names` that `value` is, or else spells. The error suggests the nearest one.

    The names may be a user's labels, such as `A` beside `a`, or the text of numbers.
    """
    names = list(names)
    with suppress(ValueError):  # A huge number has no text.
        if (exact := str(value)) in names:
            return exact
    wanted = spelling(value) if isinstance(value, str) else None
    spelled = [name for name in dict.fromkeys(names) if spelling(name) == wanted]
    if len(spelled) > 1:
        raise CaosError(f"{key} {quoted(value)} could be {' or '.join(map(quoted, spelled))}")
    if spelled:
        return spelled[0]
    known, wanted = {spelling(name): name for name in names}, wanted or ""
    meant = _MEANT.get("false" if value is False else wanted, "")
    nearest = [meant] if meant in known else difflib.get_close_matches(wanted[:100], known, n=1)
    hint = f"did you mean {known[nearest[0]]!r}? Known" if nearest else "known"
    raise CaosError(f"unknown {key} {quoted(value)}; {hint}: {', '.join(dict.fromkeys(names))}")


def table(key: str, given: Mapping[Any, Any], names: Iterable[str]) -> dict[str, Any]:
    """`given` with its keys respelled as in `names`. An unknown or repeated key is an error."""
    names = list(names)
    clean: dict[str, Any] = {}
    for spelled, value in given.items():
        name = one_of(key, spelled, names)
        if name in clean:
            raise CaosError(f"{key} {name!r} is given twice")
        clean[name] = value
    return clean
