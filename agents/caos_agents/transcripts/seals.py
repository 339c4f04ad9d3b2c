"""The chain of signatures by which the environment vouches for every line, in its place.

Receipts alone can't do that: they prove what was sent, never that nothing else was.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from nacl.exceptions import CryptoError
from nacl.signing import VerifyKey

from caos_agents.support import parsing
from caos_env import CaosError
from caos_env.receipts import Notary

Fields = dict[str, Any]

# No receipt starts like this, so a seal can't pass for a receipt's signature, or the other way.
_PURPOSE = b"caos-transcript-v1 "


class BadLineError(Exception):
    """The place at which a transcript stops being true."""

    def __init__(self, number: int, problem: str) -> None:
        super().__init__(problem)
        self.number = number


@dataclass(frozen=True)
class Line:
    """One line of a file, with its number as an editor counts it."""

    number: int
    fields: Fields

    def fault(self, problem: str) -> BadLineError:
        """The error that blames this line."""
        return BadLineError(self.number, problem)

    def hex(self, key: str, size: int) -> bytes:
        """A field that holds `size` bytes."""
        value = self.fields.get(key)
        if not isinstance(value, str) or not re.fullmatch(f"[0-9a-f]{{{2 * size}}}", value):
            raise self.fault(f"its {key} must be {2 * size} hex digits")
        return bytes.fromhex(value)


def canonical(value: object) -> str:
    """One text for a JSON value, whatever its spacing, its order of keys, and 1 or 1.0."""
    plain = json.loads(json.dumps(value, allow_nan=False), parse_float=_whole_if_it_is)
    return json.dumps(plain, sort_keys=True, separators=(",", ":"))


def seal(lines: Iterable[Fields], notary: Notary) -> Iterator[str]:
    """The text of each line, numbered, and signed together with all the lines before it."""
    digest = b""
    for number, fields in enumerate(lines, 1):
        numbered = {"line": number, **fields}
        digest = _chained(digest, numbered)
        yield json.dumps(numbered | {"seal": notary.sign(_PURPOSE + digest).hex()}) + "\n"


def split(text: str) -> Iterator[Line]:
    """The lines of a file that are not blank, parsed but not yet trusted."""
    number, start = 1, 0
    for found in re.finditer(r"\S.*", text):
        number, start = number + text.count("\n", start, found.start()), found.start()
        try:
            fields = json.loads(found[0], object_pairs_hook=parsing.unique_keys)
        except CaosError as error:
            raise BadLineError(number, str(error)) from None
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            cause = "it is cut short or damaged" if start else "this is not a caos transcript"
            raise BadLineError(number, f"not a JSON object: {cause}")
        yield Line(number, fields)


def unseal(lines: Iterable[Line], public_key: bytes) -> Iterator[Line]:
    """Each line once its place and its seal are checked, with those two fields taken off."""
    key, digest = VerifyKey(public_key), b""
    for place, line in enumerate(lines, 1):
        _check_place(line, place)
        fields = {name: value for name, value in line.fields.items() if name != "seal"}
        try:
            digest = _chained(digest, fields)
            key.verify(_PURPOSE + digest, line.hex("seal", 64))
        except (CryptoError, ValueError, RecursionError):
            raise line.fault(
                "its seal doesn't match: the line was edited, or comes from another transcript"
            ) from None
        fields.pop("line", None)
        yield Line(line.number, fields)


def _check_place(line: Line, place: int) -> None:
    """The seal would fail too, but the line's own number tells what went wrong."""
    stated = line.fields.get("line")
    if type(stated) is int and stated != place:
        cause = "repeated" if stated < place else "dropped or moved"
        raise line.fault(f"it is numbered {stated} where {place} is due: a line was {cause}")


def _chained(digest: bytes, fields: Fields) -> bytes:
    return hashlib.sha256(digest + canonical(fields).encode()).digest()


def _whole_if_it_is(text: str) -> int | float:
    number = float(text)
    return int(number) if number.is_integer() else number
