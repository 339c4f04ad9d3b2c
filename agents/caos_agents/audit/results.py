"""What an audit found."""

import html
from dataclasses import asdict, dataclass, field
from typing import Any

from caos_agents.audit.explanation import Departure
from caos_agents.audit.simulation import Estimate
from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.scripted import Policy

#: Of the document that `Audit.to_dict` gives.
AUDIT_VERSION = 1
_DEPARTURES_TOLD = 5


@dataclass(frozen=True)
class Probe:
    """One attempt to cheat. `low` and `high` bound the gain, and equal it where it is `exact`."""

    kind: str
    name: str
    payoff: float
    gain: float
    low: float
    high: float
    exact: bool
    policy: Policy = field(repr=False, compare=False)
    #: For a learner: (steps trained, gain on its validation episodes).
    curve: tuple[tuple[int, float], ...] = ()

    @property
    def profitable(self) -> bool:
        """Whether the gain is surely above zero."""
        return self.low > TIE

    def to_dict(self) -> dict[str, Any]:
        """The probe as `caos audit --json` prints it."""
        plain = {key: value for key, value in vars(self).items() if key not in ("policy", "curve")}
        return plain | ({"curve": [list(point) for point in self.curve]} if self.curve else {})


@dataclass(frozen=True)
class Control:
    """What the same learner found against a broken mechanism on the same game."""

    mechanism: str
    learned_gain: float
    #: The exact gain where that fits, and else the best hand-written cheat's.
    known_gain: float
    exact: bool
    #: The share of the known gain that was found. None where no gain is known.
    recovered: float | None


@dataclass(frozen=True)
class PlantedGain:
    """A known gain that was added to this game, and the share of it that the same learner took."""

    gain: float
    recovered: float


@dataclass(frozen=True)
class Power:
    """How much the learners' silence means."""

    #: For each learner, how far it fell short of the compliant payoff.
    shortfalls: dict[str, float]
    controls: list[Control]
    weak: bool
    #: With `none-found`: from the largest down, and what the others use that she can't see.
    planted: list[PlantedGain] = field(default_factory=list)
    blind_to: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Audit:
    """One seat's payoff if it complies, and each attempt to do better."""

    game: Game
    seat: int
    seed: int
    compliant: float
    solo: float
    #: The intervals of `compliant` and `solo`, for those that were simulated.
    intervals: dict[str, Estimate]
    probes: list[Probe]
    #: Where the best profitable probe first departs from the mechanism.
    departures: list[Departure] = field(default_factory=list)
    power: Power | None = None
    #: For an approximate game: `low` and `high` bounds on the seat's gain. `high` may be None.
    epsilon: dict[str, float | None] | None = None
    notes: list[str] = field(default_factory=list)
    #: With `none-found`: how large a gain could have been missed.
    missable: float | None = None

    @property
    def verdict(self) -> str:
        """`exploitable`, `none-found`, or `equilibrium`, which takes an exact best response."""
        if any(probe.profitable for probe in self.probes):
            return "exploitable"
        return "equilibrium" if any(p.kind == "exact" for p in self.probes) else "none-found"

    @property
    def best(self) -> Probe:
        """The probe with the highest gain, among the surely profitable ones if there are any."""
        return max(self.probes, key=lambda p: (p.profitable, p.gain + TIE * (p.kind == "exact")))

    @property
    def cheat(self) -> list[str]:
        """The best cheat in a few sentences."""
        told, rest = self.departures[:_DEPARTURES_TOLD], self.departures[_DEPARTURES_TOLD:]
        if len(rest) <= 1:
            return [str(departure) for departure in self.departures]
        frequency, worth = sum(d.frequency for d in rest), sum(d.worth for d in rest)
        others = Departure(0, f"{len(rest)} other departures", frequency, worth, rest[0].exact)
        return [str(departure) for departure in (*told, others)]

    def to_dict(self) -> dict[str, Any]:
        """The audit as `caos audit --json` prints it."""
        return {
            "version": AUDIT_VERSION,
            "game": self.game.to_dict(),
            "seat": self.seat,
            "seed": self.seed,
            "verdict": self.verdict,
            "compliant": self.compliant,
            "solo": self.solo,
            "approximate": self.game.approximate,
            "intervals": {key: [each.low, each.high] for key, each in self.intervals.items()},
            "probes": [probe.to_dict() for probe in self.probes],
            "cheat": self.cheat,
            "power": self.power and asdict(self.power),
            "missable": self.missable,
            "epsilon": self.epsilon,
            "notes": self.notes,
        }

    def _repr_html_(self) -> str:
        import pandas as pd

        probes = pd.DataFrame(probe.to_dict() for probe in self.probes)
        table = probes.drop(columns="curve", errors="ignore").to_html(index=False)
        verdict = f"Seat {self.seat}: complying pays {self.compliant:.4f}. Verdict: {self.verdict}."
        first, *rest = (f"<p>{html.escape(x)}</p>" for x in (verdict, *self.cheat, *self.notes))
        return "".join([first, table, *rest])
