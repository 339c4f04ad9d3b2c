"""The one way to value a line-up: exactly where its game tree fits, and else on common luck."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from caos_agents import admission
from caos_agents.contract import InexactError, notes_on
from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.scripted import Policy
from caos_agents.support.confidence import payoff_span
from caos_agents.valuing.exact.expectation import exact_payoff
from caos_agents.valuing.known_values import planned_quantity, planned_values, value_for
from caos_agents.valuing.regrets import seat_regrets
from caos_agents.valuing.simulation import (
    MAX_EPISODES,
    MOST_USUAL_EPISODES,
    Estimate,
    episodes_needed,
    estimate,
    simulate,
    usual_episodes,
)
from caos_env import CaosError, TooLargeError
from caos_env.arrays import Floats, Ints
from caos_env.chance import checked_seed, episode_seeds
from caos_env.support import inputs

#: An admitted policy for each seat. Two line-ups are the same if they hold the same objects.
LineUp: TypeAlias = Sequence[Policy]
#: One seat, or several whose mean is meant.
Seats: TypeAlias = int | Sequence[int]
_Key: TypeAlias = tuple[int, ...]
Result = TypeVar("Result")

#: A larger game tree takes longer to follow than to simulate.
PAYOFF_WORLDS = 500_000
#: At a larger table, even making ready for a game tree takes longer.
_MOST_AGENTS = 32
#: Of simulated payoffs. With their regrets, that is 1.6 GB.
_MOST_KEPT = 100_000_000
#: Both sides of a gain, and of the pilot run that sizes it.
_USUALLY_KEPT = 4
_ROUNDING = 1e-12
#: An interval is sharp once it spans this share of the payoff, or of the gain, each way.
_SHARP_FOR_PAYOFF, _SHARP_FOR_GAIN = 1.7e-4, 0.03
#: By default, a function that takes one observation at a time gets this share of the episodes.
_SINGLY = 1 / 200
#: The episodes of real play against which a function's exact payoff is checked: in batches, and
#: one at a time.
_TRIAL_EPISODES = {False: 5_000, True: 200}
#: An honest simulation strays this far from the exact payoff once in 200,000 times.
_STRAY_JOINTLY = 10_000
_OUT_OF_ORDER = "the policies play differently when they are asked out of order"


class _Played(NamedTuple):
    """`[episodes, seats]` outcomes of a simulation, and how many rounds each episode took."""

    payoffs: Floats
    regrets: Floats
    rounds: Floats


def episodes_for(game: Game, policies: Sequence[Policy], share: float, singly: float) -> int:
    """A `share` of `usual_episodes`, or a smaller one if a function takes them `singly`."""
    usual = usual_episodes(game.settings)
    if admission.one_at_a_time(policies):
        return max(50, int(usual * singly))
    return max(500, int(usual * share))


class Valuer:
    """Values the line-ups of one game, each once. Every simulation has the same luck.

    `scoring` is "auto", "simulation", or "exact", under which a tree that doesn't fit is an error.
    All the intervals, `jointly` at most, hold together. If `only_seat` is asked about, an episode
    ends once she is alone with B for good, which is quicker and less noisy.
    """

    def __init__(
        self,
        game: Game,
        episodes: int | None = None,
        seed: int = 0,
        *,
        scoring: str = "auto",
        max_worlds: int = PAYOFF_WORLDS,
        purpose: str = "",
        jointly: int = 1,
        only_seat: int | None = None,
    ) -> None:
        self.game, self.seed, self.jointly = game, checked_seed(seed), jointly
        count = usual_episodes(game.settings) if episodes is None else episodes
        self.episodes = inputs.whole("episodes", count, 2, MAX_EPISODES)
        self.max_worlds = 0 if scoring == "simulation" else max_worlds
        self._scoring, self._purpose, self._only_seat = scoring, purpose, only_seat
        self._chooses_episodes = episodes is None
        #: All that have been asked about, so that the ids in their keys stay their own.
        self._lineups: dict[_Key, LineUp] = {}
        self._exact: dict[tuple[_Key, int], float] = {}
        #: Once a game tree is refused, none is tried for the same policies in any order.
        self._refused: set[frozenset[int]] = set()
        self._reasons: list[str] = []
        #: `[seats, 2]`: how many simulated actions the mask ruled out, and of how many.
        self._masked: dict[_Key, Ints] = {}
        self._plans: dict[str, dict[str, Any]] = {}
        #: By line-up and purpose, the least lately used first.
        self._kept: dict[tuple[_Key, str], _Played] = {}
        self._room = _USUALLY_KEPT

    def payoff(self, lineup: LineUp, seats: Seats) -> Estimate:
        """What the seats expect: from the game tree, or else the planner, or else simulated."""
        if known := self._known(lineup, seats):
            return known
        return self._estimate(self._mean(self._played(lineup).payoffs, seats))

    def regret(self, lineup: LineUp, seats: Seats) -> Estimate:
        """How far `payoff` falls short of always pulling the best arm."""
        if known := self._known(lineup, seats):
            return Estimate.exactly(self.best_arms_payoff - known.value)
        return self._estimate(self._mean(self._played(lineup).regrets, seats))

    def gain(
        self,
        lineup: LineUp,
        over: LineUp,
        seats: Seats,
        *,
        instead: Seats | None = None,
        jointly: int | None = None,
        effort: int = 0,
        search: bool = True,
    ) -> Estimate:
        """One `payoff` less another: exact if both are, and else from paired episodes.

        The other is that of the same seats, or of some `instead`. A blunt interval is sharpened
        with up to `effort` times the usual work, unless `episodes` were given. Without `search`,
        no new tree is tried.
        """
        theirs = seats if instead is None else instead
        if (self._key(lineup), seats) == (self._key(over), theirs):
            return Estimate.exactly(0.0)
        if all(map(self._is_planned, (lineup, over))) or (
            self.fits(over, theirs, search=search) and self.fits(lineup, seats, search=search)
        ):
            gain = self.payoff(lineup, seats).value - self.payoff(over, theirs).value
            return Estimate.exactly(rounded(gain))
        episodes = self._episodes_for([*lineup, *over])
        if effort and self._chooses_episodes and episodes == self.episodes < MOST_USUAL_EPISODES:
            episodes = self._sharp_episodes(lineup, over, seats, effort)
        hers, usual = (self._played(each, episodes).regrets for each in (lineup, over))
        gains = self._mean(usual, theirs) - self._mean(hers, seats)
        return estimate(gains, jointly or self.jointly, span=self._span)

    def settled(self, job: Callable[[], Result]) -> Result:
        """What a job makes of these figures, done again if a policy fails a check meanwhile.

        One that fails in any line-up is exact in none, not even in those that were valued before.
        """
        result = job()
        trusted = [policy for key, _ in self._exact for policy in self._lineups[key]]
        return job() if admission.why_inexact(trusted) else result

    def solo(self) -> Estimate:
        """The planner's payoff of playing B alone."""
        return self._planned("solo", 0)

    def planned(self, lineup: LineUp, seats: Seats) -> Estimate | None:
        """The planner's figure, if it has one. An approximate one's is sharper than `payoff`."""
        quantity = planned_quantity(self.game, lineup)
        return self._planned(quantity, seats) if quantity else None

    @cached_property
    def best_arms_payoff(self) -> float:
        """What one who always pulls the best arm expects."""
        return self.game.settings.horizon * self.game.settings.prior.best_mean()

    def fits(self, lineup: LineUp, seats: Seats, *, search: bool = True) -> bool:
        """Whether the seats have an `exact_payoff`. Without `search`: whether it is known."""
        key = self._key(lineup)
        if not self.max_worlds:
            return False
        if fault := admission.why_inexact(lineup):
            if self._scoring == "exact":  # Even of a figure that was found before the fault.
                raise InexactError(fault)
            self._reasons += [fault] * (fault not in self._reasons)
            return False
        if all((key, seat) in self._exact for seat in _listed(seats)):
            return True
        hopeless = len(lineup) > _MOST_AGENTS and self._scoring != "exact"
        if not search or hopeless or frozenset(key) in self._refused:
            return False
        try:
            self.exact_payoff(lineup, seats)
        except (TooLargeError, InexactError) as refusal:
            if self._scoring == "exact":
                raise
            self._refused.add(frozenset(key))
            self._reasons += [str(refusal)] * isinstance(refusal, InexactError)
            return False
        return True

    def exact_payoff(self, lineup: LineUp, seats: Seats, max_worlds: int | None = None) -> float:
        """The seats' payoff. Raises `InexactError` or `TooLargeError` if there is no exact one."""
        key, most = self._key(lineup), max_worlds or self.max_worlds
        for seat in _listed(seats):
            if (key, seat) not in self._exact:
                payoff = exact_payoff(self.game, lineup, seat, max_worlds=most)
                self._try_in_play(lineup, seat, payoff)
                self.remember(lineup, seat, payoff)
        return fmean(self._exact[key, seat] for seat in _listed(seats))

    def remember(self, lineup: LineUp, seat: int, payoff: float) -> None:
        """Take an exact payoff that some search has found on its way."""
        self._exact[self._key(lineup), seat] = payoff

    def keep(self, lineups: int) -> None:
        """Keep the episodes of so many line-ups at once, or refuse now if there is no room."""
        if (most := _MOST_KEPT // (lineups * self.game.settings.agents)) < self.episodes:
            raise TooLargeError(
                f"{lineups:,} line-ups leave room for {most:,} episodes each, not {self.episodes:,}"
            )
        self._room = max(self._room, lineups)

    def masked(self, lineup: LineUp, seats: Seats | None = None) -> str:
        """How many of the seats' simulated actions the mask ruled out, in words, if it did any."""
        counts = self._masked.get(self._key(lineup), np.zeros((len(lineup), 2), np.int64))
        masked, played = (counts if seats is None else counts[_listed(seats)]).sum(axis=0).tolist()
        if not masked:
            return ""
        return f"{masked:,} of {played:,} actions ({100 * masked / played:.3g}%) were masked out"

    def notes(self) -> list[str]:
        """What is worth saying of the policies, and why any but a large tree was simulated."""
        lineups = self._lineups.values()
        notes = [note for each in lineups for note in admission.notes_of(each)]
        with suppress(CaosError):  # Functions can be valued in a game that can't be planned.
            policies = {id(policy): policy for each in lineups for policy in each}
            notes += notes_on(self.game.planner, *policies.values())
        return list(dict.fromkeys(notes + [f"Simulated, since {each}." for each in self._reasons]))

    def _key(self, lineup: LineUp) -> _Key:
        self._lineups.setdefault(key := tuple(map(id, lineup)), list(lineup))
        return key

    def _try_in_play(self, lineup: LineUp, seat: int, payoff: float) -> None:
        """The last net: a function that was searched must earn the same in real play."""
        if admission.has_function(lineup) or admission.one_at_a_time(lineup):
            most = _TRIAL_EPISODES[admission.one_at_a_time(lineup)]
            played = self._played(lineup, min(self._episodes_for(lineup), most))
            _, low, high = estimate(
                self._mean(played.payoffs, seat), _STRAY_JOINTLY, span=self._span
            )
            if not low <= payoff <= high:
                admission.refuse(lineup, _OUT_OF_ORDER)
                raise InexactError(_OUT_OF_ORDER)

    def _known(self, lineup: LineUp, seats: Seats) -> Estimate | None:
        if self.fits(lineup, seats):
            return Estimate.exactly(self.exact_payoff(lineup, seats))
        return self.planned(lineup, seats) if self._is_planned(lineup) else None

    def _is_planned(self, lineup: LineUp) -> bool:
        """Whether the planner has its payoff exactly, and an exact one is wanted."""
        wanted = self.max_worlds and not self.game.approximate
        return bool(wanted and planned_quantity(self.game, lineup))

    def _planned(self, quantity: str, seats: Seats) -> Estimate:
        if quantity not in self._plans:
            self._plans[quantity] = planned_values(self.game, [quantity], self.seed)
        return value_for(self._plans[quantity], quantity, _listed(seats))

    def _episodes_for(self, policies: Sequence[Policy]) -> int:
        chosen = self._chooses_episodes
        return episodes_for(self.game, policies, 1, _SINGLY) if chosen else self.episodes

    def _sharp_episodes(self, lineup: LineUp, over: LineUp, seats: Seats, effort: int) -> int:
        """As many as a sharp interval takes and the effort allows, judged on episodes apart."""
        count = max(200, self.episodes // 8)
        hers, usual = (self._played(each, count, "pilot") for each in (lineup, over))
        gains = self._mean(usual.regrets - hers.regrets, seats)
        rounds = max(hers.rounds.mean(), usual.rounds.mean(), 1)
        allowed = effort * self.episodes * self.game.settings.horizon / rounds
        payoff = self._mean(usual.payoffs, seats).mean()
        sharp = max(_SHARP_FOR_PAYOFF * abs(payoff), _SHARP_FOR_GAIN * abs(gains.mean()), TIE)
        needed = episodes_needed(gains, self.jointly, self._span, sharp)
        return int(max(self.episodes, min(needed, allowed, MOST_USUAL_EPISODES)))

    def _played(self, lineup: LineUp, episodes: int = 0, purpose: str = "") -> _Played:
        key = self._key(lineup), purpose or self._purpose
        episodes = episodes or self._episodes_for(lineup)
        played = self._kept.pop(key, None)
        if played is None or len(played.rounds) < episodes:
            before = _masked_so_far(lineup)
            played = self._play(lineup, episodes, key[1], played)
            self._masked[key[0]] = _masked_so_far(lineup) - before
        self._kept[key] = played
        if len(self._kept) > self._room:
            del self._kept[next(iter(self._kept))]
        return _Played._make(each[:episodes] for each in played)

    def _play(self, lineup: LineUp, episodes: int, purpose: str, done: _Played | None) -> _Played:
        if self._only_seat is None:
            sample = simulate(self.game, lineup, episodes=episodes, seed=self.seed, purpose=purpose)
            return _Played(*sample, np.broadcast_to(float(self.game.settings.horizon), episodes))
        seeds = episode_seeds(self.seed, episodes, f"simulation {purpose}")
        seeds = seeds[len(done.rounds) :] if done else seeds
        regrets, rounds = seat_regrets(self.game, lineup, self._only_seat, seeds)
        more = _Played(self.best_arms_payoff - regrets[:, None], regrets[:, None], rounds)
        return _Played._make(map(np.concatenate, zip(done, more, strict=True))) if done else more

    def _mean(self, outcomes: Floats, seats: Seats) -> Floats:
        if self._only_seat is not None:
            assert _listed(seats) == [self._only_seat], "no other seat was followed to the end"
            return outcomes[:, 0]
        means: Floats = outcomes[:, _listed(seats)].mean(axis=1)
        return means

    def _estimate(self, samples: Floats) -> Estimate:
        return estimate(samples, self.jointly, span=self._span)

    @cached_property
    def _span(self) -> float:
        return payoff_span(self.game.settings)


def seated(lineup: LineUp, seat: int, policy: Policy) -> LineUp:
    """The line-up with another policy in one seat."""
    return [*lineup[:seat], policy, *lineup[seat + 1 :]]


def rounded(gain: float) -> float:
    """An exact gain, or 0 if it is no more than rounding."""
    return gain if abs(gain) > _ROUNDING else 0.0


def _masked_so_far(lineup: LineUp) -> Ints:
    return np.array([admission.masked(policy, seat) for seat, policy in enumerate(lineup)])


def _listed(seats: Seats) -> list[int]:
    return [seats] if isinstance(seats, int) else list(seats)
