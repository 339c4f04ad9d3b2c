"""Stored cells as a report sees them: by game and seat, with the seeds pooled."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple

from caos_agents.audit import Estimate
from caos_agents.experiments.cells import coordinates
from caos_agents.experiments.labels import Row, completed, label, labels, varying
from caos_agents.experiments.results import compliant_of, seats_of, stored_value
from caos_agents.experiments.store import Record, Store, digest
from caos_agents.files import shown
from caos_agents.planning import TIE
from caos_env import CaosError
from caos_env.support.words import numbered

#: A case has the first of these that any of its seeds has.
VERDICTS = ("exploitable", "equilibrium", "none-found")
#: The key that numbers the cases whose settings are the same.
RUN = "run"


class Run(NamedTuple):
    """One seed of a case. `audit` is empty where the sweep has none."""

    record: Record
    audit: dict[str, Any]

    @property
    def best(self) -> dict[str, Any]:
        """The probe that the audit found best."""
        probes: list[dict[str, Any]] = self.audit["probes"]
        return next(each for each in probes if each["name"] == self.audit["best"])


class PooledProbe(NamedTuple):
    """A probe, over all of a case's seeds."""

    kind: str
    name: str
    payoff: Estimate
    gain: Estimate
    #: For a pact: each agent's gain.
    by_seat: list[Estimate]


def pooled(estimates: Iterable[Sequence[float]]) -> Estimate:
    """The mean, with an interval that covers every one of theirs."""
    values, lows, highs = zip(*estimates, strict=True)
    low, high = min(lows), max(highs)
    return Estimate(min(max(fmean(values), low), high), low, high)


def gain_of(stored: Mapping[str, Any]) -> Estimate:
    """The gain of a stored probe, or of one seat by it."""
    return Estimate(stored["gain"], stored["low"], stored["high"])


@dataclass(eq=False)
class Case:
    """One game, seat or pact, and set of options."""

    row: Row
    label: str
    runs: list[Run]

    @property
    def seats(self) -> list[int]:
        """The seats that deviate. With no audit, the curves are seat 0's."""
        return seats_of(self.runs[0].audit) if self.runs[0].audit else [0]

    @property
    def verdict(self) -> str:
        """The verdict over all seeds."""
        return str(self.best_run.audit["verdict"])

    @cached_property
    def best_run(self) -> Run:
        """The seed with the best cheat, or else the one that says the most."""
        return min(self.runs, key=lambda r: (VERDICTS.index(r.audit["verdict"]), -r.best["gain"]))

    @property
    def gain(self) -> float:
        """The best cheat's gain, or 0 if none surely pays."""
        exploitable = self.runs[0].audit and self.verdict == "exploitable"
        return round(float(self.best_run.best["gain"]) / TIE) * TIE if exploitable else 0.0

    @property
    def ceiling(self) -> float | None:
        """The proved bound on any gain, if the audit has one."""
        high: float | None = (self.best_run.audit["epsilon"] or {}).get("high")
        return high

    @cached_property
    def compliant(self) -> Estimate:
        """The seat's payoff when all comply."""
        return pooled(compliant_of(run.audit) for run in self.runs)

    @cached_property
    def scores(self) -> list[PooledProbe]:
        """Every probe that ran."""
        probes = defaultdict(list)
        for run in self.runs:
            for probe in run.audit.get("probes", ()):
                probes[probe["kind"], probe["name"]].append((probe, compliant_of(run.audit)))
        return [_score(*key, seeds) for key, seeds in probes.items()]

    def best_of(self, kind: str | None = None) -> PooledProbe | None:
        """The probe with the highest gain, of one kind or of any."""
        scores = [score for score in self.scores if kind in (None, score.kind)]
        return max(scores, key=lambda score: score.gain.value, default=None)

    def value(self, name: str, whole_team: bool = False) -> Estimate | None:
        """One of the game's values, for the deviating seats or as the mean over the team."""
        seats = None if whole_team else self.seats
        found = [value for run in self.runs if (value := stored_value(run.record, name, seats))]
        return pooled(found) if found else None

    def curve(self, measure: str, play: str = "complying") -> list[tuple[int, Estimate]]:
        """A measure at each round. Empty if no seed has it."""
        curves = [
            map(Estimate, curve["value"], curve["low"], curve["high"])
            for run in self.runs
            for curve in run.record["by_round"]["curves"]
            if (curve["measure"], curve["play"]) == (measure, play)
            and curve["seat"] in (None, *self.seats)
        ]
        rounds = self.runs[0].record["by_round"]["rounds"] if curves else []
        return list(zip(rounds, map(pooled, zip(*curves, strict=True)), strict=True))


class Study:
    """All that a folder holds."""

    def __init__(self, store: Store) -> None:
        index = store.index()
        records = list(store.records(index.cells))
        self.done = [record for record in records if record["status"] == "done"]
        self.damaged = len(store.damaged.intersection(index.cells))
        self.not_run = len(index.cells) - len(records) - self.damaged
        named = zip(labels(records), records, strict=True)
        self.failures = [(name, r["error"]) for name, r in named if r["status"] == "failed"]
        if not self.done:
            cause = f"; the first failed with: {self.failures[0][1]}" if self.failures else ""
            nothing = "is intact and has finished" if self.damaged else "has finished"
            told = [f"no cell in {shown(store.folder)} {nothing}{cause}", *store.damage()]
            raise CaosError(". ".join(told))
        groups = _grouped(self.done)
        rows = [row for row, _ in groups]
        #: The settings that tell the cases apart.
        self.keys = varying(rows)
        self.cases = [
            Case(row, label(row, self.keys) or label(row, ["name", "mechanism"]), runs)
            for row, runs in groups
        ]
        self.audited = [case for case in self.cases if case.runs[0].audit]
        self.seeds = max(len(case.runs) for case in self.cases)
        self.lossy = any(row.get("loss") for row in rows)
        self.pacts = [case for case in self.audited if len(case.seats) > 1]
        self.approximate = any(row["approximate"] for row in rows)

    def tags(self, case: Case) -> dict[str, Any]:
        """The first columns of a figure's data."""
        keys = [*self.keys, "approximate"] if self.approximate else self.keys
        return {"game": case.label} | {key: case.row[key] for key in keys}


def foremost(cases: Sequence[Case], count: int) -> list[Case]:
    """As many cases as there is room for, in the sweep's order.

    The mechanisms take turns, each with its largest gain first, and CAOS is never left out. Among
    equal gains, the games in which another mechanism is most exploitable come first.
    """
    peaks: dict[tuple[Any, ...], float] = defaultdict(float)
    for case in cases:
        peaks[_game(case)] = max(peaks[_game(case)], case.gain)
    ranked = sorted(cases, key=lambda case: (-case.gain, -peaks[_game(case)]))
    turns, places = Counter[str](), {}
    for case in ranked:
        mechanism = case.row["mechanism"]
        places[case] = turns[mechanism], case is not ranked[0], mechanism != "caos"
        turns[mechanism] += 1
    chosen = set(sorted(ranked, key=places.__getitem__)[:count])
    return [case for case in cases if case in chosen]


def _game(case: Case) -> tuple[Any, ...]:
    of_mechanism = ("mechanism", "reports", "name", RUN)
    return tuple(each for key, each in case.row.items() if not key.startswith(of_mechanism))


def _score(kind: str, name: str, seeds: list[tuple[dict[str, Any], Estimate]]) -> PooledProbe:
    """From each seed's stored probe and compliant payoff, whose errors can add up."""
    payoff = pooled(
        (probe["payoff"], base.low + probe["low"], base.high + probe["high"])
        for probe, base in seeds
    )
    by_seat = zip(*(map(gain_of, probe.get("by_seat", ())) for probe, _ in seeds), strict=True)
    gain = pooled(gain_of(probe) for probe, _ in seeds)
    return PooledProbe(kind, name, payoff, gain, list(map(pooled, by_seat)))


def _who(audit: Mapping[str, Any]) -> int | str:
    """A seat's number, or a pact in words."""
    together = audit.get("together")
    return f"{numbered('seat', together)} together" if together else audit.get("seat", 0)


def _grouped(records: Sequence[Record]) -> list[tuple[Row, list[Run]]]:
    runs = [Run(record, audit) for record in records for audit in record["audits"] or [{}]]
    rows = completed([coordinates(r.record) | {"seat": _who(r.audit)} for r in runs])
    groups: dict[tuple[Any, ...], tuple[Row, list[Run]]] = {}
    variants: dict[tuple[Any, ...], list[object]] = defaultdict(list)
    repeats = Counter[tuple[Any, ...]]()
    for row, run in zip(rows, runs, strict=True):
        seed = row.pop("seed")
        row.pop("together", None)
        # Runs with the same settings are seeds of one case only if they did the same thing.
        settings, method = tuple(row.values()), _method(run)
        repeats[settings, method, seed] += 1
        if (variant := (method, repeats[settings, method, seed])) not in variants[settings]:
            variants[settings].append(variant)
        row[RUN] = variants[settings].index(variant) + 1
        groups.setdefault(tuple(row.values()), (row, []))[1].append(run)
    return list(groups.values())


def _method(run: Run) -> str:
    """The user's code, and for a single audit, which keeps no options, the kinds of its probes."""
    single = "findings" in run.record
    if single and "among" in run.audit:  # It keeps only the policies' names, which two may share.
        return str(run.record["id"])
    probes = run.audit["probes"] if single else ()
    return digest([run.record["code"], sorted({probe["kind"] for probe in probes})])
