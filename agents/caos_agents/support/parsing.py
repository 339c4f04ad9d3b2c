"""TOML and JSON, as people and their editors really save them."""

import json
import re
import secrets
import tomllib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from caos_env.support import inputs
from caos_env.support.errors import CaosError, TooLargeError

MAX_DEPTH = 20

_UNDECODED = re.compile("[\ud800-\udfff]")
_FENCES = re.compile(r"^```\w*+[ \t]*+$", re.MULTILINE)
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
# tomllib takes quadratic time over a dotted key, so a long one is refused before it starts.
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}){{{MAX_DEPTH}}}", re.MULTILINE)
_LONG_LIST = re.compile(
    r"^(?P<key>[ \t]*+[\w.-]++[ \t]*+=[ \t]*+)(?P<numbers>\[[-+.,eE0-9\[\] \t\n]{1000,}\])",
    re.MULTILINE,
)

# The slips that have one meaning. `keep` passes over text, inside which nothing is a slip.
_SLIPS = r"""
    | [\u201c\u201d\u201e\u2018\u2019] (?P<curly> [^\u2018-\u201e"\n]*+ ) [\u2018-\u201e]
    | (?P<space> [\xa0\u2000-\u200b\u202f\u2060\u3000\ufeff] )
    | (?P<minus> \u2212 )
    | (?<=[\s\[,=:+-]) (?P<point> \. ) (?=\d)
    | (?<![\w.-]) (?P<truth> True | TRUE | False | FALSE ) \b
"""
_TOML_SLIPS = re.compile(
    r"""(?P<keep> \"{3} [\s\S]*? (?:\"{3,5}|\Z) | '{3} [\s\S]*? (?:'{3,5}|\Z)
        | "(?:[^"\\\n]|\\.)*+"? | '[^'\n]*+'? | \#.* )
    | = [ \t]*+ (?! (?i:true|false|inf|nan) \b ) (?P<bare> [A-Za-z][\w-]*+ ) (?= [ \t]*+ [\#\n,}] )
    """
    + _SLIPS,
    re.VERBOSE,
)
_JSON_SLIPS = re.compile(
    r"""(?P<keep> "(?:[^"\\\n]|\\.)*+"? )
    | (?P<comment> //.* | /\* [\s\S]*? (?:\*/|\Z) )
    | ' (?P<single> [^'"\n]*+ ) '
    | (?P<comma> , ) (?= \s*+ [\]}] )
    """
    + _SLIPS,
    re.VERBOSE,
)
_MENDS: dict[str | None, Callable[[str], str]] = {
    "keep": str,
    "bare": '= "{}"'.format,
    "curly": '"{}"'.format,
    "single": '"{}"'.format,
    "comment": lambda comment: " " + "\n" * comment.count("\n"),
    "comma": lambda _: " ",
    "space": lambda _: " ",
    "minus": lambda _: "-",
    "point": lambda _: "0.",
    "truth": str.lower,
}


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, as text with `\\n` line ends.

    Bytes of some other code page become lone surrogates. They do no harm in a comment.
    """
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if "8" in encoding else "strict")
    except UnicodeDecodeError:
        raise CaosError(f"not text, or broken {encoding.upper()}; save it as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    return re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text


def parse(text: str, *, expect_json: bool = False) -> dict[str, Any]:
    """The table in a TOML or JSON text. `expect_json` only chooses which error to give."""
    if "\0" in text:
        raise CaosError("not a text file; it must be TOML or JSON")
    text = _FENCES.sub("", text) if "```" in text[:100] else text
    is_json = re.match(r"\s*+(?:\[?\s*+[{]|//|/\*)", text) is not None
    try:
        table = _json(text) if is_json else _toml_or_else(text, expect_json)
    except RecursionError:
        raise _too_deep() from None
    if not isinstance(table, dict):
        raise CaosError(f"the file must hold one table of keys, not {inputs.quoted(table)}")
    _check(table, "", 1)
    return table


def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object, of which `json` would silently keep the last of two equal keys."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise CaosError(f"key {inputs.quoted(key)} is given twice")
        table[key] = value
    return table


def _toml_or_else(text: str, expect_json: bool) -> Any:
    try:
        return _toml(text)
    except CaosError:
        if not expect_json:
            raise
    return _json(text)


def _toml(text: str) -> Any:
    return _toml_with_long_lists(text) or _mended("TOML", _load_toml, _TOML_SLIPS, text + "\n")


def _load_toml(text: str) -> dict[str, Any]:
    if _DEEP_KEY.search(text):
        raise _too_deep()
    return tomllib.loads(text)


def _toml_with_long_lists(text: str) -> Any:
    """A short cut, or None. `json` reads a long list of numbers ten times as fast as `tomllib`."""
    if '"""' in text or "'''" in text:
        return None  # What looks like a list may be inside a text of many lines.
    lists: dict[str, Any] = {}

    def set_aside(found: re.Match[str]) -> str:
        mark = secrets.token_hex(16)
        lists[mark] = json.loads(re.sub(r"(?<=[\d\]]),(?=\s*+\])", "", found["numbers"]))
        return f'{found["key"]}"{mark}"'

    def put_back(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: put_back(each) for key, each in value.items()}
        if isinstance(value, list):
            return [put_back(each) for each in value]
        return lists.get(value, value)

    with suppress(ValueError):
        rest = _LONG_LIST.sub(set_aside, text)
        return put_back(_load_toml(rest)) if lists else None
    return None


def _json(text: str) -> Any:
    return _mended(
        "JSON", json.JSONDecoder(object_pairs_hook=unique_keys).decode, _JSON_SLIPS, text
    )


def _mended(language: str, load: Callable[[str], Any], slips: re.Pattern[str], text: str) -> Any:
    """Load the text as it is and, only if that fails, with its slips mended."""
    mended = text
    for _ in range(3):  # Mending one slip can bare another: a comment after a trailing comma.
        try:
            return load(mended)
        except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
            failure = error
        except CaosError:
            raise
        except ValueError:
            raise CaosError("a number has thousands of digits") from None
        before, mended = mended, slips.sub(_mend, mended)
        if mended == before:
            break
    raise CaosError(_syntax_error(language, failure, text))


def _mend(slip: re.Match[str]) -> str:
    return _MENDS[slip.lastgroup](slip[slip.lastgroup or 0])


def _syntax_error(language: str, error: ValueError, text: str) -> str:
    """The parser's complaint, with the line that it is about."""
    cause = re.sub(r"( \(at .*\)|( starting)?( at)?: line \d+ column .*)$", "", str(error))
    cause = {"Cannot overwrite a value": "this key is given twice"}.get(cause, cause)[:100]
    cause = {"Extra data": "more follows the end of the table"}.get(cause, cause)
    cause = cause[:1].lower() + cause[1:]
    place = re.findall(r"line (\d+),? column", str(error))
    if not place:
        return f"not valid {language}: {cause}, at the end of the file"
    number = int(place[-1])
    line = text.split("\n", number)[number - 1].strip()
    if _UNDECODED.search(line):
        return f"line {number} is not UTF-8 text; save the file as UTF-8"
    if language == "TOML" and re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        cause = "write numbers with a decimal point, and with no comma between thousands"
    return f"line {number} ({inputs.quoted(line)}) is not valid {language}: {cause}"


def _check(value: object, key: str, depth: int) -> None:
    """Refuse deep nesting, and text whose code page could only be guessed."""
    if isinstance(value, str) and _UNDECODED.search(value):
        raise CaosError(f"{inputs.quoted(key or value)} is not UTF-8 text; save the file as UTF-8")
    if isinstance(value, dict | list) and depth > MAX_DEPTH:
        raise _too_deep()
    if isinstance(value, dict):
        for name, each in value.items():
            _check(name, "", depth)
            _check(each, name, depth + 1)
    elif isinstance(value, list) and not set(map(type, value)) <= {int, float}:
        for each in value:
            _check(each, key, depth + 1)


def _too_deep() -> TooLargeError:
    return TooLargeError(f"lists and tables may be nested at most {MAX_DEPTH} deep")
