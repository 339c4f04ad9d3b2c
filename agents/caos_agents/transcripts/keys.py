"""Ed25519 keys, as people keep them. No message ever shows a key file's contents."""

import base64
import os
import re
from contextlib import suppress

from caos_agents import files
from caos_agents.files import PathLike
from caos_agents.support import parsing
from caos_env import CaosError
from caos_env.receipts import KEY_BYTES

_MAX_FILE_BYTES = 10_000
# In a PEM file, an Ed25519 key follows a fixed prefix (RFC 8410).
_PREFIXES = {
    "private": bytes.fromhex("302e020100300506032b657004220420"),
    "public": bytes.fromhex("302a300506032b6570032100"),
}


def read_signing_key(path: PathLike) -> bytes:
    """The private key in a file: 64 hex digits, 32 raw bytes, or unencrypted PEM."""
    return _read(path, "private")


def public_key(given: bytes | PathLike) -> bytes:
    """A public key from its 32 bytes, its 64 hex digits, or a file that holds it."""
    key = None
    if isinstance(given, bytes):
        key = given
    elif isinstance(given, str) and not (given and os.path.lexists(given)):
        key = _from_text(given, "public")
    elif isinstance(given, str | os.PathLike):
        key = _read(given, "public")
    if key is None or len(key) != KEY_BYTES:
        raise CaosError("key must be a public key of 64 hex digits, or a file that holds one")
    return key


def _read(path: PathLike, kind: str) -> bytes:
    data = files.read_bytes(path, _MAX_FILE_BYTES)
    if len(data) == KEY_BYTES:
        return data
    with suppress(ValueError):
        if key := _from_text(parsing.decode(data), kind):
            return key
    raise CaosError(
        f"{files.shown(path)}: not an Ed25519 {kind} key; "
        f"it must be 64 hex digits, 32 raw bytes, or PEM that says BEGIN {kind.upper()} KEY"
    )


def _from_text(text: str, kind: str) -> bytes | None:
    if digits := re.fullmatch(r"\s*(?:0x)?([0-9a-fA-F]{64})\s*", text):
        return bytes.fromhex(digits[1])
    if pem := re.search(rf"-----BEGIN {kind.upper()} KEY-----([^-]*)-----END", text):
        with suppress(ValueError):
            der = base64.b64decode(pem[1])
            if der[:-KEY_BYTES] == _PREFIXES[kind]:
                return der[-KEY_BYTES:]
    return None
