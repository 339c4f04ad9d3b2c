"""A policy's gain over complying: exact where the game tree fits, and else by paired simulation."""

from collections.abc import Sequence
from functools import cached_property

from caos_agents.audit.exact.expectation import exact_payoff
from caos_agents.audit.exact.worlds import InexactError
from caos_agents.audit.options import Options
from caos_agents.audit.planned import planned_values
from caos_agents.audit.results import Probe
from caos_agents.audit.simulation import Estimate, estimate, simulate, usual_episodes
from caos_agents.game import Game
from caos_agents.scripted import MECHANISMS, Policy
from caos_env import TooLargeError
from caos_env.arrays import Floats

#: When all comply, these play just as CAOS does.
_CAOS_ON_THE_PATH = ("caos", "sp-caos", "exclude", "rewards-first")
#: Simulation is at hand for a score, so it gets this share of what a best response may visit.
_SCORING_SHARE = 0.1
_ROUNDING = 1e-12


class Scorer:
    """Scores policies in one seat. All its intervals, `among` at most, hold together."""

    def __init__(self, game: Game, options: Options, among: int) -> None:
        self.game, self.options, self.among = game, options, among
        self.episodes = options.episodes or usual_episodes(game.settings)
        share = 1 if options.scoring == "exact" else _SCORING_SHARE
        self.max_worlds = 0 if options.scoring == "simulation" else int(options.max_worlds * share)

    @cached_property
    def compliant(self) -> Estimate:
        """The seat's payoff when all comply."""
        if (value := self._exact_compliant) is not None:
            return Estimate(value, value, value)
        if MECHANISMS.name_of(self.game.mechanism) in _CAOS_ON_THE_PATH:
            return self._planned("caos_efficient" if self.game.efficient else "caos")
        return self._estimate(self._baseline)

    def solo(self) -> Estimate:
        """The payoff of playing B alone."""
        return self._planned("solo")

    def probe(
        self, kind: str, name: str, policy: Policy, curve: Sequence[tuple[int, float]] = ()
    ) -> Probe:
        """The policy's gain, on episodes that played no part in making or choosing it."""
        profile = self.game.profile({self.options.seat: policy})
        payoff = None if self._exact_compliant is None else self._exact(profile)
        if payoff is None:
            gain = self._estimate(self._simulated(profile) - self._baseline)
            payoff = self.compliant.value + gain.value
            return Probe(kind, name, payoff, *gain, False, policy, tuple(curve))
        return self.exact_probe(kind, name, payoff, policy, curve)

    def exact_probe(
        self,
        kind: str,
        name: str,
        payoff: float,
        policy: Policy,
        curve: Sequence[tuple[int, float]],
    ) -> Probe:
        """The probe of a policy whose payoff is known exactly."""
        if self.compliant.low < self.compliant.high:
            game, seat, most = self.game, self.options.seat, self.options.max_worlds
            value = exact_payoff(game, game.profile(), seat, max_worlds=most)
            self.compliant = Estimate(value, value, value)
        gain = payoff - self.compliant.value
        gain = gain if abs(gain) > _ROUNDING else 0.0
        return Probe(kind, name, payoff, gain, gain, gain, True, policy, tuple(curve))

    @cached_property
    def _exact_compliant(self) -> float | None:
        return self._exact(self.game.profile())

    @cached_property
    def _baseline(self) -> Floats:
        return self._simulated(self.game.profile())

    def _exact(self, profile: list[Policy]) -> float | None:
        try:
            return exact_payoff(self.game, profile, self.options.seat, max_worlds=self.max_worlds)
        except (TooLargeError, InexactError):
            if self.options.scoring == "exact":
                raise
            return None

    def _simulated(self, profile: Sequence[Policy]) -> Floats:
        options = self.options
        run = simulate(
            self.game, profile, episodes=self.episodes, seed=options.seed, purpose="audit"
        )
        return run.payoffs[:, options.seat]

    def _estimate(self, samples: Floats) -> Estimate:
        return estimate(samples, self.among, span=self.game.settings.horizon)

    def _planned(self, quantity: str) -> Estimate:
        """The planner's figure for the seat: exact, or far less noisy than these episodes'."""
        values = planned_values(self.game, [quantity], self.options.seed)
        value, interval = values[quantity], values.get("intervals", {}).get(quantity)
        if isinstance(value, list):
            value, interval = value[self.options.seat], interval and interval[self.options.seat]
        return Estimate(value, *(interval or (value, value)))
