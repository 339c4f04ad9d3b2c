"""What a policy's name stands for, and what a table calls a policy."""

import os
import sys
from collections.abc import Container, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from caos_agents.scripted import DEVIATORS, MECHANISMS, Mechanism, Policy
from caos_env import CaosError
from caos_env.support import inputs
from caos_env.support.registry import Registry, loaded_plugins

#: Stands for the game's own mechanism, whichever that is.
COMPLIANT = "compliant"
BASELINES = ("among-caos", "self-play", "sparring")


def baseline_in(text: str) -> str:
    """The learner in `baseline:learner`, or "". Any other name is one in a user's own module."""
    module, _, name = text.strip().partition(":")
    return name if module == "baseline" and name in BASELINES else ""


def looked_up(text: str) -> object:
    """The class, the path or the plugin's object that some text names. A name wins over a file."""
    if ":" not in text:
        for registry in (MECHANISMS, DEVIATORS):
            with suppress(CaosError):
                return registry.find(text)
    if _is_path(text):
        return Path(text)
    if ":" not in text:
        inputs.one_of("policy", text, [COMPLIANT, *MECHANISMS, *DEVIATORS])  # Raises, with a hint.
    module, _, name = text.strip().partition(":")
    found = vars(sys.modules[module]).get(name) if module in loaded_plugins() else None
    if found is None or isinstance(found, str | type):
        return Registry[Policy]("policy", Policy).find(text)
    return found


def name_of(thing: object, policy: object = None) -> str:
    """What a table calls the `policy` that was admitted for `thing`."""
    policy = thing if policy is None else policy
    if isinstance(policy, Mechanism):
        fields = thing.items() if isinstance(thing, Mapping) else ()
        stated = (f"{key}={value}" for key, value in fields if key != "kind")
        return " ".join([MECHANISMS.name_of(type(policy)), *stated])
    if isinstance(thing, str) and hasattr(policy, "vetting"):  # A plugin's function.
        return thing.rpartition(":")[2].strip()
    if isinstance(thing, str | os.PathLike):
        return str(thing)  # A sweep's copy of a file goes by the original's name.
    return str(getattr(thing, "__name__", type(thing).__name__)).strip("<>")


def unused_name(name: str, taken: Container[str]) -> str:
    """`name`, or else `name#2` and so on, so that two policies of one name stay two."""
    return next(each for n in count(1) if (each := f"{name}#{n}" if n > 1 else name) not in taken)


def _is_path(text: str) -> bool:
    """Whether it is a file's name or looks like one, so that a missing file is reported as such."""
    if "/" in text or "\\" in text or os.path.exists(text):  # noqa: PTH110 (Path.exists can raise)
        return True
    return "." in text and ":" not in text
