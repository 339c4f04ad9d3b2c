"""A policy's gain over complying: exact where the game tree fits, and else by paired simulation."""

from collections import Counter
from functools import cached_property
from statistics import fmean

import numpy as np

from caos_agents.audit.options import Options, deviating_seats
from caos_agents.audit.results import Probe
from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.scripted import MECHANISMS, Policy
from caos_agents.valuing.exact.expectation import exact_payoff
from caos_agents.valuing.exact.pooled import PooledResponse
from caos_agents.valuing.exact.search import BestResponse
from caos_agents.valuing.exact.worlds import InexactError
from caos_agents.valuing.known_values import planned_values, value_for
from caos_agents.valuing.regrets import seat_regrets
from caos_agents.valuing.simulation import (
    MOST_USUAL_EPISODES,
    Estimate,
    episodes_needed,
    estimate,
    payoff_span,
    usual_episodes,
)
from caos_env import TooLargeError
from caos_env.arrays import Floats, Seeds
from caos_env.chance import episode_seeds

#: When all comply, these play just as CAOS does.
_CAOS_ON_THE_PATH = ("caos", "sp-caos", "informal", "exclude", "rewards-first")
#: Simulation is at hand for a score, so it gets this share of what a best response may visit.
_SCORING_SHARE = 0.1
_ROUNDING = 1e-12
#: After so many game trees of one kind of probe have proved too large, no more are tried.
_MOST_REFUSALS = 2
#: An interval is sharp once it spans this share of the payoff, or of the gain, each way.
_SHARP_FOR_PAYOFF, _SHARP_FOR_GAIN = 1.7e-4, 0.03
#: Sharpening may take this many times the work of `usual_episodes` that are played to the end.
_EFFORT = {"scripted": 1, "learned": 10}


class Scorer:
    """Scores policies in the deviating seats. All its intervals, `among` at most, hold together."""

    def __init__(self, game: Game, options: Options, among: int) -> None:
        self.game, self.options, self.among = game, options, among
        self.seats = deviating_seats(game, options)
        self.episodes = options.episodes or usual_episodes(game.settings)
        share = 1 if options.scoring == "exact" else _SCORING_SHARE
        self.max_worlds = 0 if options.scoring == "simulation" else int(options.max_worlds * share)
        self._refusals: Counter[str] = Counter()
        #: `_regrets` when all comply, as far as it has been simulated, for each purpose.
        self._baselines: dict[str, Floats] = {}

    @cached_property
    def compliant(self) -> Estimate:
        """The seats' mean payoff when all comply."""
        if (value := self._exact_compliant) is not None:
            return Estimate.exactly(value)
        settings = self.game.settings
        # The planner knows nothing of loss.
        if MECHANISMS.name_of(self.game.mechanism) in _CAOS_ON_THE_PATH and not settings.loss:
            return self._planned("caos_efficient" if self.game.efficient else "caos")
        best = settings.horizon * settings.prior.best_mean()
        return self._estimate(best - self._baseline(self.episodes, "audit")[0])

    def solo(self) -> Estimate:
        """The payoff of playing B alone."""
        return self._planned("solo")

    def probe(self, kind: str, name: str, policy: Policy) -> Probe:
        """The policy's gain, on episodes that played no part in making or choosing it."""
        if self._exact_compliant is not None and self._refusals[kind] < _MOST_REFUSALS:
            if probe := self._exactly_scored(kind, name, policy):
                return probe
            self._refusals[kind] += 1
        return self._simulated(kind, name, policy)

    def exact_probe(self, best: BestResponse) -> Probe:
        """The best response's probe. It fitted, so complying does, whatever a score is allowed."""
        if isinstance(best.policy, PooledResponse):
            value = best.policy.complying
        else:
            value = self._payoff(self.game.profile(), self.options.max_worlds)
        self.compliant = Estimate.exactly(value)
        self._exact_compliant = value if self.max_worlds else None
        gain = Estimate.exactly(rounded(best.value - value))
        return self._probe("exact", "best-response", best.policy, gain)

    def _exactly_scored(self, kind: str, name: str, policy: Policy) -> Probe | None:
        if (payoff := self._exact(self._profile(policy))) is None:
            return None
        gain = Estimate.exactly(rounded(payoff - self.compliant.value))
        return self._probe(kind, name, policy, gain)

    def _simulated(self, kind: str, name: str, policy: Policy) -> Probe:
        profile = self._profile(policy)
        gains, _ = self._gains(profile, self._episodes_for(profile, _EFFORT[kind]), "audit")
        return self._probe(kind, name, policy, self._estimate(gains))

    def _probe(self, kind: str, name: str, policy: Policy, gain: Estimate) -> Probe:
        payoff = self.compliant.value + gain.value
        return Probe(kind, name, payoff, *gain, exact=gain.low == gain.high, policy=policy)

    def _profile(self, policy: Policy) -> list[Policy]:
        return self.game.profile(dict.fromkeys(self.seats, policy))

    @cached_property
    def _exact_compliant(self) -> float | None:
        return self._exact(self.game.profile())

    def _exact(self, profile: list[Policy]) -> float | None:
        try:
            return self._payoff(profile, self.max_worlds)
        except (TooLargeError, InexactError):
            if self.options.scoring == "exact":
                raise
            return None

    def _payoff(self, profile: list[Policy], most: int) -> float:
        return fmean(exact_payoff(self.game, profile, seat, max_worlds=most) for seat in self.seats)

    def _episodes_for(self, profile: list[Policy], effort: int) -> int:
        """As many as a sharp interval takes and the effort allows, judged on episodes apart."""
        if self.options.episodes or self.episodes == MOST_USUAL_EPISODES:
            return self.episodes
        gains, rounds = self._gains(profile, max(200, self.episodes // 8), "pilot")
        allowed = effort * self.episodes * self.game.settings.horizon / max(rounds, 1)
        sharp = _SHARP_FOR_PAYOFF * abs(self.compliant.value), _SHARP_FOR_GAIN * abs(gains.mean())
        needed = episodes_needed(
            gains, self.among, payoff_span(self.game.settings), max(*sharp, TIE)
        )
        return int(max(self.episodes, min(needed, allowed, MOST_USUAL_EPISODES)))

    def _gains(self, profile: list[Policy], episodes: int, purpose: str) -> tuple[Floats, float]:
        """Her gain in each episode on the same luck, and the rounds that the longer side takes."""
        seeds = episode_seeds(self.options.seed, episodes, f"simulation {purpose}")
        hers = self._regrets(profile, seeds)
        usual = self._baseline(episodes, purpose)
        return usual[0] - hers[0], max(hers[1].mean(), usual[1].mean())

    def _baseline(self, episodes: int, purpose: str) -> Floats:
        known = self._baselines.get(purpose, np.empty((2, 0)))
        if (done := known.shape[1]) < episodes:
            seeds = episode_seeds(self.options.seed, episodes, f"simulation {purpose}")[done:]
            more = self._regrets(self.game.profile(), seeds)
            self._baselines[purpose] = known = np.hstack([known, more])
        return known[:, :episodes]

    def _regrets(self, profile: list[Policy], seeds: Seeds) -> Floats:
        each = [seat_regrets(self.game, profile, seat, seeds) for seat in self.seats]
        regrets: Floats = np.mean(each, axis=0)
        return regrets

    def _estimate(self, samples: Floats) -> Estimate:
        return estimate(samples, self.among, span=payoff_span(self.game.settings))

    def _planned(self, quantity: str) -> Estimate:
        """The planner's figure for the seats: exact, or far less noisy than these episodes'."""
        values = planned_values(self.game, [quantity], self.options.seed)
        return value_for(values, quantity, self.seats)


def rounded(gain: float) -> float:
    """An exact gain, or 0 if it is no more than rounding."""
    return gain if abs(gain) > _ROUNDING else 0.0
