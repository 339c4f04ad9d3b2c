"""The probes of one audit: each tries to earn more in some seats than their own policies do."""

import copy
from collections import Counter
from dataclasses import replace
from statistics import fmean

from caos_agents import learned
from caos_agents.admission import (
    COMPLIANT,
    admit,
    admit_all,
    name_of,
    unused_name,
    why_inexact,
    with_cheat,
)
from caos_agents.audit.options import Options, deviating_seats
from caos_agents.audit.results import Probe
from caos_agents.contract import InexactError
from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.scripted import Policy
from caos_agents.scripted.pact import BreakAway
from caos_agents.support.confidence import RISK
from caos_agents.valuing.exact.bounds import best_range
from caos_agents.valuing.exact.pooled import PooledResponse
from caos_agents.valuing.exact.search import best_response
from caos_agents.valuing.simulation import Estimate
from caos_agents.valuing.valuer import Valuer, rounded
from caos_env import TooLargeError

#: Simulation is at hand for a given policy, so its tree gets this share of a search's worlds.
_SCORING_SHARE = 0.1
#: After so many game trees of one kind of probe have proved too large, no more are tried.
_MOST_REFUSALS = 2
#: Sharpening an interval may take this many times the usual work.
_EFFORT = {"scripted": 1, "learned": 10}
_KINDS_OF_START = 2
#: A simulation enters a ceiling only at this risk, and only if it cuts it to this share.
_TINY_RISK, _WORTH_A_RISK = 1e-6, 0.5
_ONE_TERM_SIMULATED = (
    "The bound on her best payoff is proved. What she earns without cheating is simulated, so the "
    "ceiling can be wrong, with a chance of about one in a million."
)


class Prober:
    """Runs probes, and keeps those that have finished. All its intervals hold together."""

    def __init__(self, game: Game, options: Options, kinds: list[str], audits: int) -> None:
        self.game, self.options, self.seats = game, options, deviating_seats(game, options)
        self.lineup = admit_all(game, options.among)
        self.probes: list[Probe] = []
        self.cheats = self._hand_written() if "scripted" in kinds else {}
        self._add_users_cheats()
        tried = len(self.cheats) + _KINDS_OF_START * ("learned" in kinds)
        alone, share = len(self.seats) == 1, 1 if options.scoring == "exact" else _SCORING_SHARE
        self.valuer = Valuer(
            game,
            options.episodes,
            options.seed,
            scoring=options.scoring,
            max_worlds=int(options.max_worlds * share),
            purpose="audit",
            jointly=audits * max(tried, 1) * (1 if alone else 1 + game.settings.agents),
            only_seat=self.seats[0] if alone else None,
        )
        self._refusals: Counter[str] = Counter()
        self._compliant: Estimate | None = None

    @property
    def compliant(self) -> Estimate:
        """The seats' mean payoff when everyone keeps to the line-up."""
        if self._compliant is None:
            asked = self.lineup, self.seats
            planned = None if self.valuer.fits(*asked) else self.valuer.planned(*asked)
            self._compliant = planned or self.valuer.payoff(*asked)
        return self._compliant

    def run_scripted(self) -> None:
        """Try each hand-written cheat, and each of the user's."""
        for name, policy in self.cheats.items():
            self.probes.append(self._tried("scripted", name, policy))

    def run_alone(self) -> None:
        """Try ignoring the others, which can be done whoever they are."""
        self.probes.append(self._tried("scripted", *self._by_themselves()))

    def run_learned(self) -> None:
        """Train learners, and value each on episodes that played no part in choosing her."""
        options = self.options
        learners = learned.search(
            self.game,
            together=self.seats,
            among=COMPLIANT if options.among is None else self.lineup,
            steps=options.steps,
            seed=options.seed,
            seeds=options.seeds,
            algorithm=options.algorithm,
            warm_start=options.warm_start,
        )
        for each in learners:
            probe = self._tried("learned", each.name, each.policy)
            self.probes.append(replace(probe, curve=tuple(each.curve), margins=tuple(each.margins)))

    def run_exact(self) -> None:
        """Find the best response, or raise `TooLargeError` or `InexactError`."""
        most = self.options.max_worlds
        best = best_response(self.game, self.seats, policies=self.lineup, max_worlds=most)
        if isinstance(best.policy, PooledResponse):
            self.valuer.remember(self.lineup, self.seats[0], best.policy.complying)
        usual = self.valuer.exact_payoff(self.lineup, self.seats, most)
        self._compliant, gain = Estimate.exactly(usual), rounded(best.value - usual)
        if gain < -TIE:
            raise RuntimeError(f"the best response loses {-gain} to complying, which is a bug")
        probe = self._probe("exact", "best-response", best.policy, Estimate.exactly(gain), most)
        split = [probe.by_seat[seat] for seat in self.seats if probe.by_seat]
        known = split and all(each.exact for each in split)
        if known and abs(fmean(each.value for each in split) - gain) > TIE:
            raise RuntimeError("the best response doesn't earn its own value, which is a bug")
        self.probes.append(probe)

    def run_bounds(self) -> list[str]:
        """Find a cheat and a ceiling, or raise `InexactError` if the others can't be listed.

        Returns a note if the range rests on a simulation.
        """
        most = self.options.max_worlds
        found = best_range(self.game, self.seats, policies=self.lineup, max_worlds=most)
        usual, notes = Estimate(found.usual_low, found.usual_low, found.usual_high), []
        if usual.high - usual.low <= TIE and not (self._compliant and self._compliant.exact):
            self._compliant = Estimate.exactly(usual.low)
        if self.compliant.exact:
            usual = self.compliant
        elif simulated := self._far_narrower(usual, found.high):
            usual, notes = simulated, [_ONE_TERM_SIMULATED]
        floor, ceiling = rounded(found.low - usual.high), max(0.0, rounded(found.high - usual.low))
        if found.policy is self.lineup[self.seats[0]]:
            gain = Estimate.exactly(0.0)
        elif (top := found.policy_high - usual.low) - floor <= TIE:
            gain = Estimate.exactly(floor)
        else:  # Paired episodes may well know her gain better than the search does.
            asked = self.seated(found.policy), self.lineup, self.seats
            gain = _within(self._surely().gain(*asked, search=False), floor, top)
        probe = self._probe("bounds", "best-found", found.policy, gain)
        self.probes.append(replace(probe, ceiling=ceiling))
        return notes

    def retract(self) -> list[str]:
        """Withdraw each exact figure of a function that has since been caught, and say why."""
        if why_inexact(self.lineup):
            self._compliant, self.probes = None, [p for p in self.probes if p.most is None]
        for n, probe in enumerate(self.probes):
            if probe.exact and why_inexact(self.seated(probe.policy)):
                again = self._tried(probe.kind, probe.name, probe.policy)
                self.probes[n] = replace(again, curve=probe.curve, margins=probe.margins)
        fault = why_inexact([*self.lineup, *self.cheats.values()])
        return [f"Gains are simulated where {fault}."] * bool(fault)

    def _surely(self) -> Valuer:
        """The valuer, on the same episodes, with intervals that all but never miss."""
        sure = copy.copy(self.valuer)
        sure.jointly = round(RISK / _TINY_RISK)
        return sure

    def _far_narrower(self, usual: Estimate, best: float) -> Estimate | None:
        """What her own policy earns by simulation, if that takes much off the proved ceiling."""
        value, low, high = self._surely().payoff(self.lineup, self.seats)
        if TIE < best - low < _WORTH_A_RISK * (best - usual.low) and low < usual.high:
            return Estimate(value, low, min(high, usual.high))
        return None

    def seated(self, policy: Policy) -> list[Policy]:
        """The line-up with a cheat in the deviating seats."""
        return with_cheat(self.game, self.lineup, self.seats, policy)

    def _hand_written(self) -> dict[str, Policy]:
        """In a pact, every member plays a lone cheat's policy, or they all break away."""
        game = self.game
        cheats: dict[str, Policy] = {name: game.deviator(name) for name in game.deviator_names()}
        more = []
        if len(self.seats) > 1 or self.options.among is not None:
            more.append(self._by_themselves())
        if any(self.lineup[seat] is not game.compliant for seat in self.seats):
            more.append((COMPLIANT, game.compliant))
        return cheats | {unused_name(name, cheats): policy for name, policy in more}

    def _by_themselves(self) -> tuple[str, Policy]:
        if len(self.seats) > 1:
            return "break-away", BreakAway(self.game.planner, self.seats)
        return "solo", admit(self.game, "solo")

    def _add_users_cheats(self) -> None:
        for given in self.options.deviators:
            if not (isinstance(given, str) and given in self.cheats):
                policy = admit(self.game, given)
                self.seated(policy)  # A pact in the wrong seats is refused before any work.
                self.cheats[unused_name(name_of(given, policy), self.cheats)] = policy

    def _tried(self, kind: str, name: str, policy: Policy) -> Probe:
        return self._probe(kind, name, policy, self._gain(kind, policy))

    def _gain(self, kind: str, policy: Policy) -> Estimate:
        search = self._refusals[kind] < _MOST_REFUSALS
        asked = self.seated(policy), self.lineup, self.seats
        effort = _EFFORT[kind] if len(self.seats) == 1 else 0
        gain = self.valuer.gain(*asked, effort=effort, search=search)
        self._refusals[kind] += not gain.exact
        return gain

    def _probe(
        self, kind: str, name: str, policy: Policy, gain: Estimate, most: int | None = None
    ) -> Probe:
        by_seat = self._by_seat(policy, gain.exact, most) if len(self.seats) > 1 else ()
        payoff = self.compliant.value + gain.value
        return Probe(kind, name, payoff, *gain, gain.exact, policy, by_seat=by_seat)

    def _by_seat(self, policy: Policy, search: bool, most: int | None) -> tuple[Estimate, ...]:
        """Every agent's gain. A best response's trees may be as large as its search's was."""
        valuer, cheating, everyone = self.valuer, self.seated(policy), range(len(self.lineup))
        try:
            for lineup in (cheating, self.lineup) if most else ():
                valuer.exact_payoff(lineup, everyone, most)
        except (TooLargeError, InexactError):
            search = False
        return tuple(valuer.gain(cheating, self.lineup, seat, search=search) for seat in everyone)


def _within(gain: Estimate, floor: float, ceiling: float) -> Estimate:
    """A gain, cut down to the range that is proved for it."""
    if gain.exact:
        return gain
    value, low, high = (min(max(each, floor), ceiling) for each in gain)
    return Estimate(value, low, high) if low < high else Estimate(value, floor, ceiling)
