"""The options of an audit, validated once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from caos_agents.admission import is_policy_list
from caos_agents.game import Game
from caos_agents.learned import ALGORITHMS
from caos_agents.valuing.exact.budget import MAX_WORLDS
from caos_agents.valuing.simulation import MAX_EPISODES
from caos_env import CaosError
from caos_env.chance import checked_seed
from caos_env.support import inputs

PROBES = ("scripted", "learned", "exact", "bounds")
SCORINGS = ("auto", "exact", "simulation")


@dataclass(frozen=True)
class Options:
    """The keywords of `audit`. None stands for a default that depends on the game."""

    seat: int = 0
    #: In place of `seat`: several seats who deviate as one, or "all".
    together: Sequence[int] | str | None = None
    #: What the seats play, in any form of a line-up. By default they follow the mechanism.
    among: Any = None
    probes: Sequence[str] | None = None
    #: More policies to try with the scripted probes, in any form.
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
    #: Just the range: no explanation or planted gains, and no learner once the gain is known.
    brief: bool = False


AUDIT_OPTIONS = tuple(field.name for field in fields(Options))
_RANGES = {
    "seat": (0, 2**31),
    "steps": (1, 10**10),
    "seeds": (1, 1_000),
    "episodes": (100, MAX_EPISODES),
    "max_worlds": (1, 10**12),
}


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, respelled and validated. `seat` and `together` may be "all"."""
    options = inputs.table("audit option", given, AUDIT_OPTIONS)
    checked = {key: _checked(key, value) for key, value in options.items() if value is not None}
    if "seat" in checked and "together" in checked:
        raise CaosError("seat is for one who deviates alone, and together for several; keep one")
    return checked


def deviating_seats(game: Game, options: Options) -> tuple[int, ...]:
    """The one seat, or the members of the pact."""
    if options.together == "all":
        return tuple(range(game.settings.agents))
    return game.checked_seats(options.together or options.seat)


def _checked(key: str, value: Any) -> Any:
    if key in ("seat", "together") and isinstance(value, str) and inputs.spelling(value) == "all":
        return "all"
    if key == "among":  # It is admitted once the game is known.
        return value
    if key == "together":
        return _members(value)
    if key in _RANGES:
        return inputs.whole(key, value, *_RANGES[key])
    if key == "seed":
        return checked_seed(value)
    if key in ("warm_start", "controls", "brief"):
        return inputs.truth(key, value)
    if key in ("algorithm", "scoring"):
        return inputs.one_of(key, value, ALGORITHMS if key == "algorithm" else SCORINGS)
    if key == "deviators":
        return inputs.listed(key, value) if is_policy_list(value) else [value]
    names = value.split(",") if isinstance(value, str) else inputs.listed(key, value)
    wanted = {inputs.one_of("probe", name, PROBES) for name in names}
    if not wanted:
        raise CaosError(f"probes is empty; choose among {', '.join(PROBES)}")
    return [probe for probe in PROBES if probe in wanted]


def _members(value: Any) -> list[int]:
    named = value.replace(",", " ").split() if isinstance(value, str) else value
    named = inputs.listed("together", named)
    seats = sorted(inputs.whole("a seat in together", each, *_RANGES["seat"]) for each in named)
    if not seats or len(set(seats)) < len(seats):
        raise CaosError(f"together takes different seats, such as 0,1, not {inputs.quoted(value)}")
    return seats
