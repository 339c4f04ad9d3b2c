"""Whose code is whose, so that an error can point at the user's line and not at ours."""

import inspect
import os
import sys
import traceback
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

OURS = ("caos_env", "caos_agents")
_STANDARD = f"{Path(inspect.__file__).parent}{os.sep}"
#: Every way of installing uses one of these: a virtual environment, the system's, and `--user`.
_INSTALLED = (f"{os.sep}site-packages{os.sep}", f"{os.sep}dist-packages{os.sep}")


def is_ours(thing: object) -> bool:
    """Whether a class or a function was defined in this project's packages."""
    return str(getattr(thing, "__module__", "")).partition(".")[0] in OURS


def is_users(module: str) -> bool:
    """Whether a module isn't ours, nor Python's, nor installed other than for editing."""
    package = module.partition(".")[0]
    if package in (*OURS, "__main__"):
        return package == "__main__"
    place = _place(module) or _place(package)
    if place.startswith(_STANDARD) or any(folder in place for folder in _INSTALLED):
        return False
    # What is built into Python has no source file. Nor has a module that a notebook has made up.
    built_in = package in sys.stdlib_module_names or package.startswith("_cython")
    return place.endswith(".py") or not built_in


def _place(module: str) -> str:
    """Its file or folder, if it has one. Nothing is imported to find out."""
    if module in sys.modules:
        space = getattr(sys.modules[module], "__dict__", {})
        return str(space.get("__file__") or next(iter(space.get("__path__") or ()), ""))
    with suppress(ImportError, ValueError):
        if "." not in module and (spec := find_spec(module)):
            return spec.origin or next(iter(spec.submodule_search_locations or ()), "")
    return ""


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
        if is_users(str(frame.f_globals.get("__name__"))):
            code = frame.f_code
            return f"{code.co_qualname} ({Path(code.co_filename).name}, line {line})"
    return None
