"""What a pact's policy does for every seat: exact where the game tree fits, and else simulated."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from statistics import fmean

import numpy as np

from caos_agents.audit.options import Options
from caos_agents.audit.payoffs.scoring import Scorer, rounded
from caos_agents.audit.results import Probe
from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.scripted import Policy
from caos_agents.valuing.exact.expectation import exact_payoff
from caos_agents.valuing.exact.search import BestResponse
from caos_agents.valuing.exact.worlds import InexactError
from caos_agents.valuing.simulation import Estimate, simulate
from caos_env import TooLargeError
from caos_env.arrays import Floats

_BySeat = tuple[Estimate, ...]


class PactScorer(Scorer):
    """A probe's payoff and gain are the members' means, and `by_seat` has everyone's gain."""

    def __init__(self, game: Game, options: Options, among: int) -> None:
        super().__init__(game, options, among * (1 + game.settings.agents))

    def exact_probe(self, best: BestResponse) -> Probe:
        probe, profile = super().exact_probe(best), self._profile(best.policy)
        by_seat = self._exact_gains(profile, self.options.max_worlds)
        if by_seat and abs(self._mean(by_seat) - probe.gain) > TIE:
            raise RuntimeError("the best response doesn't earn its own value, which is a bug")
        return replace(probe, by_seat=by_seat or self._simulated_gains(profile)[1])

    def _exactly_scored(self, kind: str, name: str, policy: Policy) -> Probe | None:
        if not (by_seat := self._exact_gains(self._profile(policy), self.max_worlds)):
            return None
        gain = Estimate.exactly(self._mean(by_seat))
        return replace(self._probe(kind, name, policy, gain), by_seat=by_seat)

    def _simulated(self, kind: str, name: str, policy: Policy) -> Probe:
        gain, by_seat = self._simulated_gains(self._profile(policy))
        return replace(self._probe(kind, name, policy, gain), by_seat=by_seat)

    def _mean(self, by_seat: _BySeat) -> float:
        return rounded(fmean(by_seat[seat].value for seat in self.seats))

    def _exact_gains(self, profile: Sequence[Policy], most: int) -> _BySeat | None:
        try:
            payoffs = [
                exact_payoff(self.game, profile, seat, max_worlds=most)
                for seat in range(len(profile))
            ]
            gains = np.subtract(payoffs, self._complying_exactly).tolist()
        except (TooLargeError, InexactError):
            if self.options.scoring == "exact":
                raise
            return None
        return tuple(Estimate.exactly(rounded(gain)) for gain in gains)

    def _simulated_gains(self, profile: Sequence[Policy]) -> tuple[Estimate, _BySeat]:
        """The members' mean gain, and each seat's, on the same luck as complying."""
        gains = self._payoffs(profile) - self._complying_by_episode
        mean = gains[:, self.seats].mean(axis=1)
        return self._estimate(mean), tuple(map(self._estimate, gains.T))

    @cached_property
    def _complying_exactly(self) -> list[float]:
        profile, most = self.game.profile(), self.options.max_worlds
        return [exact_payoff(self.game, profile, n, max_worlds=most) for n in range(len(profile))]

    @cached_property
    def _complying_by_episode(self) -> Floats:
        return self._payoffs(self.game.profile())

    def _payoffs(self, profile: Sequence[Policy]) -> Floats:
        episodes, seed = self.episodes, self.options.seed
        return simulate(self.game, profile, episodes=episodes, seed=seed, purpose="audit").payoffs
