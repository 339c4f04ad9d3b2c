"""The one way to value a line-up: exactly where its game tree fits, and else on common luck."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from caos_agents.comparing.callables import Caller, Live
from caos_agents.comparing.entrants import Entrant, LineUp
from caos_agents.comparing.vetting import Vetting
from caos_agents.contract import InexactError, checked_profile, notes_on
from caos_agents.game import Game
from caos_agents.scripted import Policy, Table
from caos_agents.support.progress import progress
from caos_agents.valuing.exact.expectation import exact_payoff
from caos_agents.valuing.exact.search import best_response
from caos_agents.valuing.simulation import (
    MAX_EPISODES,
    Estimate,
    Sample,
    estimate,
    payoff_span,
    simulate,
    usual_episodes,
)
from caos_env import TooLargeError
from caos_env.arrays import Floats
from caos_env.chance import checked_seed, episode_seeds
from caos_env.support import inputs

Result = TypeVar("Result")

#: A larger game tree takes longer to follow than to simulate.
PAYOFF_WORLDS = 500_000
#: Of simulated payoffs. With their regrets, that is 1.6 GB.
_MOST_KEPT = 100_000_000
#: The episodes of real play against which a function's exact payoff is checked.
_TRIAL_EPISODES = 5_000
#: An honest simulation strays this far from the exact payoff once in 200,000 times.
_STRAY_AMONG = 10_000
_OUT_OF_ORDER = "the policies play differently when they are asked out of order"


class Place(NamedTuple):
    """A seat in a line-up."""

    lineup: LineUp
    seat: int


def episodes_for(game: Game, entrants: Iterable[Entrant], share: float, singly: float) -> int:
    """A `share` of an audit's episodes, or a smaller one if a function takes them `singly`."""
    usual = usual_episodes(game.settings)
    if all(each.batched for each in entrants if isinstance(each, Caller)):
        return max(500, int(usual * share))
    return max(50, int(usual * singly))


def columns(**figures: Estimate) -> dict[str, Any]:
    """Each figure under its name, with the ends of its interval under `_low` and `_high`."""
    return {
        name + end: value
        for name, figure in figures.items()
        for end, value in zip(("", "_low", "_high"), figure, strict=True)
    }


class Valuer:
    """Values the line-ups of one game, each once. Every simulation has the same luck."""

    def __init__(
        self,
        game: Game,
        episodes: int,
        seed: int,
        *,
        exact: bool = True,
        max_worlds: int = PAYOFF_WORLDS,
        fixed_draw: bool = False,
        purpose: str = "",
    ) -> None:
        self.game, self.seed = game, checked_seed(seed)
        self.episodes = inputs.whole("episodes", episodes, 2, MAX_EPISODES)
        self._exact, self._max_worlds, self._span = exact, max_worlds, payoff_span(game.settings)
        self.vetting, self._purpose = Vetting(game.settings, fixed_draw), purpose
        #: All that have sat anywhere, by `id`. The other records' keys are made of these.
        self._entrants: dict[int, Entrant] = {}
        self._samples: dict[tuple[int, ...], Sample] = {}
        self._trials: dict[tuple[int, ...], Sample] = {}
        self._payoffs: dict[tuple[tuple[int, ...], int], float | None] = {}
        self._too_large: set[frozenset[int]] = set()
        self._refusals: list[str] = []
        #: For each seat of each simulated line-up, how many of its actions the mask ruled out.
        self._masked: dict[tuple[int, ...], list[int]] = {}

    def settled(self, job: Callable[[], Result]) -> Result:
        """What a job makes of `payoff` and `gain`. It is done again if a function fails a check.

        One that fails in any line-up is exact in none, not even in those that were valued before.
        """
        result = job()
        return job() if self.vetting.refusals([*self._entrants.values()]) else result

    def payoff(self, place: Place) -> Estimate:
        """The seat's payoff: exact if `is_exact`, and else with its interval."""
        if (known := self._if_exact(place)) is not None:
            return Estimate.exactly(known)
        return estimate(self._played(place))

    def is_exact(self, place: Place) -> bool:
        """Whether the seat's payoff has no sampling error."""
        return self._if_exact(place) is not None

    def gain(self, place: Place, over: Place, among: int = 1) -> Estimate:
        """One payoff less another, with an interval that holds together with `among - 1` others."""
        hers, usual = (
            self._played(each) if (known := self._if_exact(each)) is None else known
            for each in (place, over)
        )
        if isinstance(gains := hers - usual, np.ndarray):
            return estimate(gains, among, span=self._span)
        return Estimate.exactly(round(gains, 12) + 0.0)

    def regret(self, payoff: float) -> float:
        """How far an expected payoff falls short of always pulling the best arm."""
        return self.game.settings.horizon * self.game.settings.prior.best_mean() - payoff

    def sample(self, lineup: LineUp) -> Sample:
        """`simulate`, kept for the next time that it is asked for."""
        if (key := self._key(lineup)) not in self._samples:
            self._samples[key] = self.simulate(lineup)
        return self._samples[key]

    def simulate(self, lineup: LineUp, most: int = MAX_EPISODES) -> Sample:
        """Play it. A function that takes one observation at a time sees each episode whole."""
        episodes = min(self.episodes, most)
        live = [Live(each) if isinstance(each, Caller) else each for each in lineup]
        if all(each.batched for each in lineup if isinstance(each, Caller)):
            luck = {"episodes": episodes, "seed": self.seed}
            sample = simulate(self.game, live, **luck, purpose=self._purpose)
        else:
            sample = self._one_at_a_time(live, episodes)
        self._masked[self._key(lineup)] = [e.masked if isinstance(e, Live) else 0 for e in live]
        self.vetting.require_own_memories(lineup)
        return sample

    def require_room(self, lineups: int) -> None:
        """Refuse now if the samples of so many line-ups couldn't be kept."""
        if (most := _MOST_KEPT // (lineups * self.game.settings.agents)) < self.episodes:
            raise TooLargeError(
                f"{lineups:,} line-ups leave room for {most:,} episodes each, not {self.episodes:,}"
            )

    def masked(self, place: Place) -> int:
        """How many of the seat's simulated actions the mask ruled out."""
        counts = self._masked.get(self._key(place.lineup))
        return counts[place.seat] if counts else 0

    def exact_payoff(self, place: Place) -> float:
        """The seat's payoff. Raises `InexactError` or `TooLargeError` if there is no exact one."""
        lineup, seat = place
        key, policies = self._key(lineup), self.vetting.searchable(lineup)
        payoff = exact_payoff(self.game, policies, seat, max_worlds=self._max_worlds)
        # The last net: whatever was searched must earn what it earned in real play.
        if key not in self._trials and any(isinstance(each, Caller) for each in lineup):
            self._trials[key] = self._samples.get(key) or self.simulate(lineup, _TRIAL_EPISODES)
        played = self._samples.get(key) or self._trials.get(key)
        if played and not self.vetting.reads_draw:
            _, low, high = estimate(played.payoffs[:, seat], _STRAY_AMONG, span=self._span)
            if not low <= payoff <= high:
                self.vetting.refuse(lineup, _OUT_OF_ORDER)
                raise InexactError(_OUT_OF_ORDER)
        return payoff

    def best_response(self, place: Place, max_worlds: int) -> float:
        """The most that the seat could earn against the rest. It raises as `exact_payoff` does."""
        policies = self.vetting.searchable(place.lineup)
        return best_response(self.game, place.seat, policies=policies, max_worlds=max_worlds).value

    def notes_on_parts(self) -> list[str]:
        """What is worth saying of a user's parts among all that were valued."""
        policies = [each for each in self._entrants.values() if isinstance(each, Policy)]
        return notes_on(self.game.planner, *policies)

    def notes(self) -> list[str]:
        """Those, and why `payoff` had to simulate where the cause was not a tree's size."""
        refusals = dict.fromkeys(self._refusals + self.vetting.refusals([*self._entrants.values()]))
        return self.notes_on_parts() + [f"Simulated, since {each}." for each in refusals]

    def _key(self, lineup: LineUp) -> tuple[int, ...]:
        self._entrants |= {id(each): each for each in lineup}
        return tuple(map(id, lineup))

    def _played(self, place: Place) -> Floats:
        return self.sample(place.lineup).payoffs[:, place.seat]

    def _if_exact(self, place: Place) -> float | None:
        """Once a game tree has proved too large, none is tried for the same entrants again."""
        key = self._key(place.lineup), place.seat
        if key not in self._payoffs:
            self._payoffs[key] = None
            try:
                if self._exact and frozenset(key[0]) not in self._too_large:
                    self._payoffs[key] = self.exact_payoff(place)
            except TooLargeError:
                self._too_large.add(frozenset(key[0]))
            except InexactError as refusal:
                self._refusals.append(str(refusal))
        return None if self.vetting.refusals(place.lineup) else self._payoffs[key]

    def _one_at_a_time(self, policies: Sequence[Policy], count: int) -> Sample:
        settings, policies = self.game.settings, checked_profile(policies, exact=False)
        payoffs, best = np.empty((count, settings.agents)), np.empty((count, 1))
        with progress("Simulating", count) as advance:
            for n, luck in enumerate(
                episode_seeds(self.seed, count, f"simulation {self._purpose}")
            ):
                table = Table(settings, policies, [luck])
                payoffs[n], best[n] = table.play()[0], table.batch.means.max()
                advance()
        return Sample(payoffs, settings.horizon * best - payoffs)
