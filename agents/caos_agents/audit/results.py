"""What an audit found."""

import html
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from caos_agents.admission import with_cheat
from caos_agents.audit.explaining.explanation import Departure
from caos_agents.audit.explaining.trick import Trick, whole_trick
from caos_agents.audit.ranges import keeping, range_in_words
from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.scripted import Policy
from caos_agents.valuing.simulation import Estimate
from caos_env.support.words import numbered

#: Of the document that `Audit.to_dict` gives.
AUDIT_VERSION = 1
_DEPARTURES_TOLD = 5
_COLUMNS = ("kind", "name", "payoff", "gain", "low", "high", "exact")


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
    #: For each point of the curve, the half-width of its 95% interval.
    margins: tuple[float, ...] = ()
    #: For a pact, whose `payoff` and `gain` are its members' means: each agent's gain.
    by_seat: tuple[Estimate, ...] = ()
    #: For `bounds`: no policy gains more than this.
    ceiling: float | None = None

    @property
    def most(self) -> float | None:
        """The most that any policy gains, if this probe proves that."""
        return self.gain if self.kind == "exact" else self.ceiling

    @property
    def profitable(self) -> bool:
        """Whether the gain is surely above zero."""
        return self.low > TIE

    def to_dict(self) -> dict[str, Any]:
        """The probe as `caos audit --json` prints it."""
        plain = {key: getattr(self, key) for key in _COLUMNS}
        extras = {
            "curve": [list(point) for point in self.curve],
            "margins": list(self.margins),
            "by_seat": [
                {"seat": seat, "gain": gain, "low": low, "high": high, "exact": low == high}
                for seat, (gain, low, high) in enumerate(self.by_seat)
            ],
        }
        plain |= {} if self.ceiling is None else {"ceiling": self.ceiling}
        return plain | {key: value for key, value in extras.items() if value}


@dataclass(frozen=True)
class Control:
    """What the same learner found against a broken mechanism on the same game."""

    mechanism: str
    learned_gain: float
    #: The exact gain where that fits, and else the best other cheat's.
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
    #: The learners who ended far below the compliant payoff.
    failed: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Audit:
    """One seat's payoff if it complies, or a pact's mean, and each attempt to do better."""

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
    #: `low`, the largest gain that is sure, and `high`, a bound on any gain. In an approximate game
    #: `high` may be None.
    epsilon: dict[str, float | None] | None = None
    notes: list[str] = field(default_factory=list)
    #: With `none-found`: how large a gain could have been missed.
    missable: float | None = None
    #: The members, if several seats deviate as one. `seat` is then the first of them.
    together: tuple[int, ...] = ()
    #: The name of each seat's policy, if a line-up was given. `compliant` is then what it earns.
    among: tuple[str, ...] = ()
    #: The policies that the seats would play if nobody cheated.
    lineup: tuple[Policy, ...] = field(default=(), repr=False, compare=False)
    #: Those of the `notes` without which the verdict could be misread.
    provisos: list[str] = field(default_factory=list)
    #: The most episodes in which `trick` is sought. A brief or an interrupted audit has none.
    trick_episodes: int = 0

    @property
    def seats(self) -> tuple[int, ...]:
        """The seats that deviate."""
        return self.together or (self.seat,)

    @property
    def who(self) -> str:
        """Those seats, in words."""
        return numbered("seat", self.seats) + " together" * bool(self.together)

    @property
    def verdict(self) -> str:
        """`exploitable`, `none-found`, or `equilibrium`, which takes a search's proof."""
        if any(probe.profitable for probe in self.probes):
            return "exploitable"
        proved = any(probe.most is not None and probe.most <= TIE for probe in self.probes)
        return "equilibrium" if proved else "none-found"

    @property
    def least_compliant(self) -> float:
        """`compliant`, or the low end of its interval."""
        return self._figure("compliant").low

    @property
    def epsilon_share(self) -> dict[str, float | None] | None:
        """`epsilon` as shares of what complying adds to playing alone, if it surely adds any."""
        compliant, solo = self._figure("compliant"), self._figure("solo")
        # Each end takes the worth that moves it outward.
        worths = {"low": compliant.high - solo.low, "high": compliant.low - solo.high}
        if self.epsilon is None or worths["high"] <= TIE:
            return None
        return {end: gain and gain / worths[end] for end, gain in self.epsilon.items()}

    @property
    def best(self) -> Probe:
        """The probe with the highest gain, among the surely profitable ones if there are any."""
        return max(self.probes, key=lambda p: (p.profitable, p.gain + TIE * (p.most is not None)))

    @property
    def cheat(self) -> list[str]:
        """Where the best cheat first departs, in a few sentences."""
        told, rest = self.departures[:_DEPARTURES_TOLD], self.departures[_DEPARTURES_TOLD:]
        if len(rest) <= 1:
            return [str(departure) for departure in self.departures]
        frequency, worth = sum(d.frequency for d in rest), sum(d.worth for d in rest)
        others = Departure(0, f"{len(rest)} other departures", frequency, worth, rest[0].exact)
        return [str(departure) for departure in (*told, others)]

    @property
    def trick(self) -> list[str]:
        """The best cheat's most valuable line, told to the round in which the profit is made."""
        return self.best_line.sentences if self.best_line else []

    @cached_property
    def best_line(self) -> Trick | None:
        """The episode that `trick` tells. It is sought when it is first asked for."""
        if not self.trick_episodes:
            return None
        cheating, honest = self.seated(self.best.policy), self.seated()
        return whole_trick(self.game, cheating, honest, self.seats, self.trick_episodes)

    def seated(self, cheat: Policy | None = None) -> list[Policy]:
        """The audited line-up, with a probe's policy in the deviating seats if one is given."""
        lineup = list(self.lineup or self.game.profile())
        return lineup if cheat is None else with_cheat(self.game, lineup, self.seats, cheat)

    @property
    def all_gain(self) -> bool | None:
        """Whether some deviation leaves each deviating seat better off, with no side payments.

        True takes a probe that does, and False an `equilibrium`. None says that neither is shown.
        """
        if any(map(self._helps_all, self.probes)):
            return True
        return False if self.verdict == "equilibrium" else None

    @property
    def split(self) -> list[str]:
        """For a pact: who gains and who loses, in a few sentences."""
        if not self.together or self.verdict == "none-found":
            return []
        if self.verdict == "equilibrium":
            return ["No deviation raises the members' total, so none leaves them all better off."]
        return [self._of_members(), *self._of_outsiders()]

    def _figure(self, name: str) -> Estimate:
        return self.intervals.get(name) or Estimate.exactly(getattr(self, name))

    def _helps_all(self, probe: Probe) -> bool:
        if not self.together:
            return probe.profitable
        return all(probe.by_seat[seat].low > TIE for seat in self.together)

    def _of_members(self) -> str:
        best, helpful = self.best, list(filter(self._helps_all, self.probes))
        if self._helps_all(best):
            return f"Every member gains by {best.name}, with no side payments."
        left_out = [seat for seat in self.together if best.by_seat[seat].low <= TIE]
        surely = "" if all(best.by_seat[seat].high <= TIE for seat in left_out) else "surely "
        fault = f"{best.name} doesn't {surely}help {numbered('agent', left_out)}"
        if helpful:
            name = max(helpful, key=lambda probe: probe.gain).name
            return f"Every member gains by {name}, with no side payments, though {fault}."
        return (
            f"No probe helps every member without side payments: {fault}. Another deviation "
            "might, since only the members' total was searched for."
        )

    def _of_outsiders(self) -> list[str]:
        """The worst that a profitable probe surely does to an outsider."""
        outsiders = [n for n in range(self.game.settings.agents) if n not in self.together]
        pairs = [(probe, seat) for probe in self.probes if probe.profitable for seat in outsiders]
        if not pairs:
            return []
        probe, seat = min(pairs, key=lambda pair: pair[0].by_seat[pair[1]].high)
        if (harm := probe.by_seat[seat]).high >= -TIE:
            return ["No profitable probe surely hurts an outsider, though another deviation might."]
        about = "about " * (harm.low < harm.high)
        return [
            f"An outsider can be hurt: {probe.name} pays the pact, and agent {seat} loses "
            f"{about}{-harm.value:.3g}."
        ]

    def to_dict(self) -> dict[str, Any]:
        """The audit as `caos audit --json` prints it."""
        document = {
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
            "trick": self.trick,
            "power": self.power and asdict(self.power),
            "missable": self.missable,
            "epsilon": self.epsilon,
            "epsilon_share": self.epsilon_share,
            "provisos": self.provisos,
            "notes": self.notes,
        }
        if self.among:
            document["among"] = list(self.among)
        if self.together:
            document["together"] = list(self.together)
            document["by_seat"] = self.best.to_dict()["by_seat"]
            document |= {"all_gain": self.all_gain, "split": self.split}
        return document

    def _repr_html_(self) -> str:
        import pandas as pd

        probes = pd.DataFrame(
            {key: getattr(probe, key) for key in _COLUMNS}
            | {f"agent {seat}": gain.value for seat, gain in enumerate(probe.by_seat)}
            for probe in self.probes
        )
        pays = f"{self.who.capitalize()}: {keeping(self.among)} pays {self.compliant:.4f}."
        ranges = (
            [range_in_words(self.epsilon, self.epsilon_share, self.among)] if self.epsilon else []
        )
        lines = [f"{pays} Verdict: {self.verdict}.", *ranges, *self.notes, *self.split]
        first, *rest = (f"<p>{html.escape(line)}</p>" for line in lines + self.cheat + self.trick)
        return "".join([first, probes.to_html(index=False), *rest])
