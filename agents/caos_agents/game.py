"""A game to study: the environment's settings, a team algorithm and a mechanism."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from caos_agents.contract import check_prior, checked_team, well_formed
from caos_agents.planning import TEAMS, ExactPlanner, Planner, Team
from caos_agents.scripted import DEVIATORS, MECHANISMS, Deviator, Mechanism, Policy
from caos_agents.scripted.fitting import check_fit
from caos_agents.support.parameters import Part, dotted, keywords, with_field
from caos_env import NAMED_GAMES, CaosError, Prior, Settings
from caos_env.named import named_keys
from caos_env.priors.kinds import PriorLike
from caos_env.settings import MAX_HORIZON
from caos_env.support import inputs

#: Of the game file. A file that doesn't say is version 1.
GAME_VERSION = 1
MAX_NAME = 200


@dataclass(frozen=True, init=False)
class Game:
    """Takes the keys of a game file. With none, it is the default game.

    `team` and `mechanism` take a name, a class, or a table with either as its `kind` and the
    class's parameters. The attributes of those names are the classes.
    """

    settings: Settings
    team: type[Team]
    mechanism: type[Mechanism]
    efficient: bool
    explore_rounds: int | None
    approximate: bool
    name: str
    _team: Part[Team] = field(repr=False)
    _mechanism: Part[Mechanism] = field(repr=False)

    def __init__(
        self,
        *,
        agents: int = 3,
        horizon: int = 6,
        prior: PriorLike = "needle",
        arms: int | None = None,
        team: str | type[Team] | Mapping[str, Any] = "ucb",
        mechanism: str | type[Mechanism] | Mapping[str, Any] = "caos",
        relay: str = "bundled",
        reports: bool | None = None,
        forgery: bool = False,
        signed: bool = True,
        tell_cost: float = 0.0,
        loss: float = 0.0,
        efficient: bool = False,
        explore_rounds: int | None = None,
        approximate: bool = False,
        name: str = "",
    ) -> None:
        rules, algorithm = Part.read(MECHANISMS, mechanism), Part.read(TEAMS, team)
        mechanism = rules.kind
        settings = Settings(
            agents=agents,
            horizon=horizon,
            prior=prior,
            arms=arms,
            relay=relay,
            reports=mechanism.needs_reports if reports is None else reports,
            forgery=forgery,
            signed=signed,
            tell_cost=tell_cost,
            loss=loss,
        )
        if mechanism.needs_reports and not settings.reports:
            raise CaosError(f"{MECHANISMS.name_of(mechanism)} needs reports, but reports is false")
        explore_rounds = _checked_rounds(explore_rounds, settings)
        of_team = _checked_rounds(algorithm.chosen().get("explore_rounds"), settings)
        if explore_rounds and of_team and explore_rounds != of_team:
            raise CaosError(f"explore_rounds is {explore_rounds}, but the team's is {of_team}")
        if not isinstance(name, str) or len(name) > MAX_NAME:
            raise CaosError(f"name must be text of at most {MAX_NAME} characters")
        vars(self).update(
            settings=settings,
            team=algorithm.kind,
            mechanism=mechanism,
            efficient=inputs.truth("efficient", efficient),
            explore_rounds=explore_rounds,
            approximate=inputs.truth("approximate", approximate),
            name=name,
            _team=algorithm,
            _mechanism=rules,
        )
        # So that no figure of another game is ever cited under a named game's name.
        if name in NAMED_GAMES:
            unnamed: dict[str, Any] = named_keys(name) | {"name": ""}
            frozen = Game(**unnamed).to_dict() | {"name": name}
            vars(self)["name"] = name if self.to_dict() == frozen else f"{name} (changed)"

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> "Game":
        """The game that a parsed file describes. An unknown key is an error."""
        clean = inputs.table("key", keys, [*GAME_KEYS, "version"])
        version = inputs.whole("version", clean.pop("version", GAME_VERSION), 1, 2**31)
        if version > GAME_VERSION:
            raise CaosError(f"this is a version {version} game; upgrade caos to read it")
        return cls(**clean)

    def to_dict(self, *, defaults: bool = False) -> dict[str, Any]:
        """Plain data, from which `from_dict` gives the game back.

        A team or mechanism is a table of all its parameters if any was stated, or with `defaults`.
        """
        keys = self.settings.to_dict() | {
            "team": self._team.written(TEAMS.name_of(self.team), defaults),
            "mechanism": self._mechanism.written(MECHANISMS.name_of(self.mechanism), defaults),
            "efficient": self.efficient,
            "explore_rounds": self.explore_rounds,
            "approximate": self.approximate,
            "name": self.name or None,
        }
        return {key: value for key, value in keys.items() if value is not None}

    def replace(self, **changes: Any) -> "Game":
        """This game with some keys changed. It keeps the solved planner if that still fits.

        A table without a `kind`, as in `mechanism={"p": 0.5}`, changes just those fields.
        """
        changes, fields = dotted(changes)
        keys = self.to_dict() | {"team": self._team.written(self.team)}
        keys["mechanism"] = self._mechanism.written(self.mechanism)
        keys["prior"] = self.settings.prior
        if "arms" in changes and "arms" in self.settings.prior.fields():
            kind = type(self.settings.prior)
            keys["prior"] = self.settings.prior.fields() | {"kind": kind, "arms": changes["arms"]}
        if "mechanism" in changes:
            keys["reports"] = self.settings.reports or None
        other = Game.from_dict(with_fields(keys | changes, fields))
        changed = {key.partition(".")[0] for key in changes | fields}
        if changed <= {"mechanism", "name"} and other.settings == self.settings:
            vars(other)["_planners"] = self._planners
        return other

    @property
    def team_parameters(self) -> dict[str, Any]:
        """The keywords of the team's constructor, defaults included."""
        return dict(self._team.parameters)

    @property
    def mechanism_parameters(self) -> dict[str, Any]:
        """The keywords of the mechanism's constructor, defaults included."""
        return dict(self._mechanism.parameters)

    @property
    def planner(self) -> Planner:
        """B, A and the stopping rule: exact, unless the game says `approximate`."""
        if not self._planners:
            self._planners.append(self._new_planner())
        return self._planners[0]

    @cached_property
    def compliant(self) -> Mechanism:
        """The policy of an agent who follows the mechanism."""
        # Of two threads that ask at once, both get the one that was made first.
        first: Mechanism = vars(self).setdefault("compliant", self.new_mechanism())
        return first

    def new_mechanism(self) -> Mechanism:
        """Another object like `compliant`, on the same planner."""
        mechanism = well_formed(self.mechanism(self.planner, **self._mechanism.chosen()))
        check_fit(self.settings, mechanism)
        return mechanism

    def deviator(self, which: str | type[Deviator]) -> Deviator:
        """A hand-written cheat against this game's mechanism."""
        kind = DEVIATORS.find(which)
        if kind.needs_forgery and not self.settings.forgery:
            raise CaosError(f"{DEVIATORS.name_of(kind)} needs a game with forgery = true")
        if kind.needs_values and self.approximate:
            name = DEVIATORS.name_of(kind)
            raise CaosError(f"{name} needs exact values, which an approximate game doesn't have")
        return well_formed(kind(self.compliant))

    def deviator_names(self) -> list[str]:
        """The registered deviators that this game allows."""
        return [
            name
            for name, kind in DEVIATORS.items()
            if self.settings.forgery or not kind.needs_forgery
            if not (self.approximate and kind.needs_values)
        ]

    def profile(self, seats: Mapping[Any, Any] | None = None) -> list[Policy]:
        """A policy for every seat: the given ones, in any form, and the compliant one elsewhere."""
        if not isinstance(seats, Mapping | None):
            raise CaosError(f"profile takes {{seat: policy}}, not {inputs.quoted(seats)}")
        given = {seat: each for seat, each in (seats or {}).items() if each is not None}
        return self.checked_profile(given)

    def checked_profile(self, policies: Any) -> list[Policy]:
        """A policy that fits this game for each of its seats, from a line-up in any form."""
        from caos_agents.admission import admit_all

        return admit_all(self, policies)

    def checked_seat(self, seat: object) -> int:
        """`seat` as the number of one of this game's seats."""
        return inputs.whole("seat", seat, 0, self.settings.agents - 1)

    def checked_seats(self, seats: object) -> tuple[int, ...]:
        """One seat, or several that are all different, in order."""
        listed = inputs.listed("seats", seats) if inputs.is_list(seats) else [seats]
        found = sorted(map(self.checked_seat, listed))
        if not found or len(set(found)) < len(found):
            raise CaosError(f"give at least one seat, and none twice, not {inputs.quoted(seats)}")
        return tuple(found)

    def describe(self) -> str:
        """The game in one line, with the keys that are at their defaults left out."""
        keys, settings = self.to_dict(), self.settings
        parts = [
            f"{settings.agents} agent{'s' * (settings.agents > 1)}",
            f"{settings.arms} arms",
            f"{settings.horizon} round{'s' * (settings.horizon > 1)}",
            f"{keys['prior']['kind']} prior",
            f"team {_in_words(keys['team'])}",
            f"mechanism {_in_words(keys['mechanism'])}",
        ]
        usual = {"relay": "bundled", "reports": self.mechanism.needs_reports, "signed": True}
        usual |= {
            "forgery": False,
            "efficient": False,
            "approximate": False,
            "explore_rounds": None,
        }
        parts += [f"{key} {str(keys[key]).lower()}" for key in usual if keys.get(key) != usual[key]]
        parts += [f"{key} {value:.12g}" for key, value in settings.frictions.items()]
        return (f"{self.name}: " if self.name else "") + ", ".join(parts)

    @cached_property
    def _planners(self) -> list[Planner]:
        """Holds the planner once it is made, for all the games that can share it."""
        return []

    def _new_planner(self) -> Planner:
        options, rounds = self._team.chosen(), keywords(self.team).get("explore_rounds")
        if rounds and (self.explore_rounds or rounds.default is rounds.empty):
            options.setdefault("explore_rounds", self.explore_rounds)
        team, planner = checked_team(self.team(self.settings, **options)), None
        if self.approximate:
            from caos_agents.approximate import ApproximatePlanner

            planner = ApproximatePlanner(self.settings, team)
        check_prior(team)
        return planner or ExactPlanner(self.settings, team, efficient=self.efficient)


GAME_KEYS = tuple(inspect.signature(Game).parameters)


def value_of(keys: Mapping[str, Any], key: str) -> Any:
    """What a game's keys say for `key`, or else its default."""
    return keys.get(key, inspect.signature(Game).parameters[key].default)


def with_fields(keys: Mapping[str, Any], fields: Mapping[str, Any]) -> dict[str, Any]:
    """A game's keys, with fields such as `mechanism.p` set in their tables."""
    merged = dict(keys)
    for key, value in fields.items():
        table, _, name = key.partition(".")
        given = value_of(merged, table)
        if isinstance(given, Prior):
            given = given.fields() | {"kind": type(given)}
        merged[table] = with_field(given, name, value)
    return merged


def _checked_rounds(rounds: object, settings: Settings) -> int | None:
    if rounds is None:
        return None
    if (checked := inputs.whole("explore_rounds", rounds, 1, MAX_HORIZON)) > settings.horizon:
        raise CaosError(f"explore_rounds is past the horizon of {settings.horizon}")
    return checked


def _in_words(part: str | dict[str, Any]) -> str:
    if isinstance(part, str):
        return part
    fields = (f"{key} = {inputs.quoted(each)}" for key, each in part.items() if key != "kind")
    return f"{part['kind']} ({', '.join(fields)})"
