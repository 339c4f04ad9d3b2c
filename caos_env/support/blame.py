"""Whose code is whose, so that an error can point at the user's line and not at ours."""

import inspect
import os
import sys
import sysconfig
import traceback
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType

OURS = ("caos_env", "caos_agents")
_LIBRARIES = (*{sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")}, "<frozen")


def is_ours(thing: object) -> bool:
    """Whether a class or a function was defined in this project's packages."""
    return str(getattr(thing, "__module__", "")).partition(".")[0] in OURS


def is_users(code: CodeType) -> bool:
    """Whether the code is neither ours nor an installed library's."""
    return _is_users_file(code.co_filename)


def is_users_module(name: str) -> bool:
    """The same for a module. A notebook's has no file, and nor has one built into Python."""
    file = getattr(sys.modules.get(name), "__file__", None)
    if name == "__main__" or not file:
        return name.partition(".")[0] not in sys.stdlib_module_names - {"__main__"}
    return _is_users_file(file)


@cache
def _is_users_file(name: str) -> bool:
    specs = filter(None, map(find_spec, OURS))
    ours = [folder + os.sep for spec in specs for folder in spec.submodule_search_locations or ()]
    return not name.startswith((*_LIBRARIES, *ours))


def located(part: object, method: str) -> str:
    """`Class.method`, with the file and line where the user defined it."""
    kind = type(part)
    function = inspect.unwrap(getattr(kind, method, located))
    code = getattr(function, "__code__", None)
    if code is None or is_ours(function):
        return f"{kind.__name__}.{method}"
    return f"{kind.__name__}.{method} ({Path(code.co_filename).name}, line {code.co_firstlineno})"


def users_line(error: BaseException) -> str | None:
    """The last line of the user's on the way to an error, if our code had called it."""
    frames = list(traceback.walk_tb(error.__traceback__))
    for frame, line in reversed(frames[1:]):
        if is_users(code := frame.f_code):
            return f"{code.co_qualname} ({Path(code.co_filename).name}, line {line})"
    return None
