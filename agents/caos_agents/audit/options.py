"""The options of an audit, validated once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from caos_agents.audit.exact.budget import MAX_WORLDS
from caos_agents.audit.simulation import MAX_EPISODES
from caos_agents.learned import ALGORITHMS
from caos_env import CaosError
from caos_env.chance import checked_seed
from caos_env.support import inputs

PROBES = ("scripted", "learned", "exact")
SCORINGS = ("auto", "exact", "simulation")


@dataclass(frozen=True)
class Options:
    """The keywords of `audit`. None stands for a default that depends on the game."""

    seat: int = 0
    probes: Sequence[str] | None = None
    #: More policies to try with the scripted probes: names, `module:Class`, or saved learners.
    deviators: Sequence[Any] = ()
    seed: int = 0
    steps: int | None = None
    seeds: int | None = None
    algorithm: str = "maskable-ppo"
    warm_start: bool | None = None
    controls: bool = False
    scoring: str = "auto"
    episodes: int | None = None
    max_worlds: int = MAX_WORLDS


AUDIT_OPTIONS = tuple(field.name for field in fields(Options))
_RANGES = {
    "seat": (0, 2**31),
    "steps": (1, 10**10),
    "seeds": (1, 1_000),
    "episodes": (100, MAX_EPISODES),
    "max_worlds": (1, 10**12),
}


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, respelled and validated. `seat` may be `"all"`."""
    options = inputs.table("audit option", given, AUDIT_OPTIONS)
    return {key: _checked(key, value) for key, value in options.items() if value is not None}


def _checked(key: str, value: Any) -> Any:
    if key == "seat" and isinstance(value, str) and inputs.spelling(value) == "all":
        return "all"
    if key in _RANGES:
        return inputs.whole(key, value, *_RANGES[key])
    if key == "seed":
        return checked_seed(value)
    if key in ("warm_start", "controls"):
        return inputs.truth(key, value)
    if key in ("algorithm", "scoring"):
        return inputs.one_of(key, value, ALGORITHMS if key == "algorithm" else SCORINGS)
    if key == "deviators":
        return [value] if isinstance(value, str) else inputs.listed(key, value)
    names = value.split(",") if isinstance(value, str) else inputs.listed(key, value)
    wanted = {inputs.one_of("probe", name, PROBES) for name in names}
    if not wanted:
        raise CaosError(f"probes is empty; choose among {', '.join(PROBES)}")
    return [probe for probe in PROBES if probe in wanted]
