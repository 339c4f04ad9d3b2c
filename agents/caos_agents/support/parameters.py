"""The parameters of a mechanism or a team: its constructor's keywords, after the first argument."""

import copy
import inspect
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from caos_env import CaosError
from caos_env.support import inputs
from caos_env.support.reach import signature
from caos_env.support.registry import Registry

Made = TypeVar("Made")

#: The keys of a game that take a table with a `kind` and fields.
TABLES = ("prior", "team", "mechanism")
_EMPTY = inspect.Parameter.empty
#: The default of a keyword that a constructor only passes on, and so may have changed.
_UNKNOWN = object()
#: Annotations are read as text, which under `from __future__ import annotations` is all they are.
_OPTIONAL = re.compile(r"(.+) \| None|(?:typing\.)?Optional\[(.+)\]")
_LIST = re.compile(r"(?:[\w.]+\.)?(?:[Ll]ist|[Tt]uple|Sequence)\[(.+?)(?:, \.\.\.)?\]")


@dataclass(frozen=True)
class Part(Generic[Made]):
    """A class and its parameters."""

    kind: type[Made]
    #: Plain data. A default is among them if it is plain data too, and isn't None.
    parameters: dict[str, Any] = field(hash=False)
    stated: bool = field(compare=False)

    @classmethod
    def read(cls, registry: Registry[Made], given: object) -> "Part[Made]":
        """The part that a name, a class or a table with its `kind` stands for."""
        wanted, fields = split(given)
        if wanted is None and isinstance(given, Mapping):
            raise CaosError(f"the {registry.what} needs a kind: one of {', '.join(registry)}")
        kind = registry.find(wanted)
        title, takes = f"the {registry.what} {registry.name_of(kind)}", keywords(kind)
        if fields and not takes:
            raise CaosError(
                f"{title} has no parameters, so no {inputs.quoted(next(iter(fields)))}; "
                "a parameter is a keyword of the class's constructor"
            )
        fields = inputs.table(f"{registry.what} parameter", fields, takes)
        parameters = _defaults(kind)
        for name, each in takes.items():
            if fields.get(name) is not None or (name in fields and each.default is not None):
                parameters[name] = _checked(f"{registry.what}.{name}", fields[name], each)
            elif each.default is _EMPTY and name != "explore_rounds":  # The game has that key too.
                raise CaosError(
                    f"{title} needs {name}: give it in the [{registry.what}] table, "
                    f"or with --set {registry.what}.{name}=VALUE"
                )
        ordered = {name: parameters[name] for name in takes if name in parameters}
        return cls(kind, ordered, bool(fields))

    def chosen(self) -> dict[str, Any]:
        """The parameters that differ from the defaults, as a copy that a constructor may keep."""
        usual = _defaults(self.kind)
        return {
            name: copy.deepcopy(value)
            for name, value in self.parameters.items()
            if name not in usual or repr(value) != repr(usual[name])
        }

    def written(self, kind: str | type, defaults: bool = False) -> Any:
        """What `read` takes: a table if a parameter was stated, and else just the kind."""
        tabled = self.parameters and (self.stated or defaults)
        return {"kind": kind, **copy.deepcopy(self.parameters)} if tabled else kind


def keywords(kind: type) -> dict[str, inspect.Parameter]:
    """The parameters that a class takes, with those that its `**keywords` pass on to a base."""
    found: dict[str, inspect.Parameter] = {}
    constructors = [vars(base)["__init__"] for base in kind.__mro__ if "__init__" in vars(base)]
    for depth, constructor in enumerate(filter(inspect.isfunction, constructors)):
        every = list(signature(constructor).parameters.values())
        for each in every[2:]:
            if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
                found.setdefault(each.name, each.replace(default=_UNKNOWN) if depth else each)
        if every[-1].kind is not every[-1].VAR_KEYWORD:
            break
    return found


def split(given: object) -> tuple[Any, dict[str, Any]]:
    """A table's `kind`, or None, and its other fields. Anything else is a kind with no fields."""
    if not isinstance(given, Mapping):
        return given, {}
    kinds = {key: each for key, each in given.items() if inputs.spelling(str(key)) == "kind"}
    fields = {key: each for key, each in given.items() if key not in kinds}
    return inputs.table("key", kinds, ["kind"]).get("kind"), fields


def dotted(keys: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys that set a whole value, and those such as `mechanism.p` that set one field.

    TOML reads a key with a dot as a table, so a table without a `kind` counts as such keys.
    """
    whole, fields = {}, {}
    for key, value in keys.items():
        head, dot, name = str(key).partition(".")
        table = inputs.spelling(head)
        if table in TABLES and dot:
            fields[f"{table}.{name.strip()}"] = value
        elif table in TABLES and isinstance(value, Mapping) and value and not split(value)[0]:
            fields |= {f"{table}.{name}": each for name, each in value.items()}
        else:
            whole[key] = value
    return whole, fields


def with_field(given: object, name: str, value: object) -> dict[str, Any]:
    """A kind or its table, as a table in which one field is set."""
    table = dict(given) if isinstance(given, Mapping) else {"kind": given}
    others = {k: v for k, v in table.items() if inputs.spelling(str(k)) != inputs.spelling(name)}
    return others | {name: value}


def _defaults(kind: type) -> dict[str, Any]:
    defaults = {}
    for name, each in keywords(kind).items():
        if each.default is not None:
            with suppress(CaosError):
                defaults[name] = _checked(name, each.default, each)
    return defaults


def _checked(key: str, value: object, keyword: inspect.Parameter) -> Any:
    """`value` as the type that the keyword's annotation, or else its default, calls for."""
    if keyword.annotation is _EMPTY:
        return None if value is None else _as(_type_like(keyword.default), key, value)
    wanted = keyword.annotation
    written = wanted.__name__ if isinstance(wanted, type) else str(wanted)
    optional = _OPTIONAL.fullmatch(written)
    if value is None and (optional or keyword.default is None):
        return None
    return _as(optional[1] or optional[2] if optional else written, key, value)


def _type_like(default: object) -> str:
    if isinstance(default, list | tuple) and len(kinds := set(map(_type_like, default))) == 1:
        return f"list[{kinds.pop()}]"
    # A default of 1 doesn't rule out 0.5, and one that is text doesn't rule out a number.
    return {int: "number", float: "float", bool: "bool"}.get(type(default), "")


def _as(kind: str, key: str, value: object) -> Any:
    if (entries := _LIST.fullmatch(kind)) and inputs.is_list(value):
        listed = enumerate(inputs.listed(key, value))
        return [_as(entries[1], f"{key}[{at}]", each) for at, each in listed]
    if kind == "bool":
        return inputs.truth(key, value)
    if kind == "int" or (kind == "number" and inputs.number(key, value).is_integer()):
        return inputs.whole(key, value, -(2**64), 2**64)
    if kind in ("float", "number"):
        return inputs.number(key, value)
    return str(value) if kind == "str" and type(value) in (int, float) else _plain(key, value)


def _plain(key: str, value: object) -> Any:
    if isinstance(value, float | np.floating):
        return inputs.number(key, value)
    if isinstance(value, np.generic):
        return _plain(key, value.item())
    if value is None or type(value) in (bool, int, str):
        return value
    if inputs.is_list(value):
        return [_plain(key, each) for each in inputs.listed(key, value)]
    if isinstance(value, Mapping) and all(isinstance(name, str) for name in value):
        return {name: _plain(key, each) for name, each in value.items()}
    raise CaosError(
        f"{key} must be a number, a truth, text, or a list or table of them, so that a file can "
        f"record it, not {inputs.quoted(value)}"
    )
