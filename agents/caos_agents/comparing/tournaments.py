"""Every seat's payoff in every line-up of some policies."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from caos_agents.admission import (
    LineUpLike,
    admit_all,
    is_lineup,
    is_policy_list,
    name_of,
    unused_name,
)
from caos_agents.audit.caveats import caveats
from caos_agents.comparing.payoff_table import Tournament
from caos_agents.comparing.symmetry import is_symmetric
from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.support.progress import progress
from caos_agents.valuing.valuer import LineUp, Valuer, episodes_for
from caos_env import CaosError, TooLargeError
from caos_env.arrays import Bools, Floats
from caos_env.support import inputs

#: A line-up, as each seat's policy by number, and one of its seats.
_Spot: TypeAlias = tuple[tuple[int, ...], int]

#: The default limit on the line-ups that are valued.
MAX_LINEUPS = 1_000
#: The most payoffs that a table may list, also where symmetry saves valuing most of them.
MAX_PAYOFFS = 200_000
MAX_POLICIES = 30
USUAL_POLICIES = ("compliant", "solo", "always-share")
#: What share of an audit's episodes are played: in batches, and one at a time.
_SHARES = 1 / 8, 1 / 2_000
#: A table with more line-ups than this gives each of them fewer episodes.
_FULLY_PLAYED = 100


def tournament(
    game: GameLike = None,
    policies: Sequence[LineUpLike] | Mapping[str, LineUpLike] | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    batched: bool = False,
    flat: bool = False,
    factored: bool | None = None,
    max_lineups: int = MAX_LINEUPS,
    max_calls: int | None = None,
) -> Tournament:
    """Value every line-up of the policies: a list of them, or a mapping from names to them.

    A policy may be a list, with its own network for each seat. A line-up is exact where its game
    tree is small, unless `episodes` are asked for. The rest are simulated, all on the same luck.
    """
    game = game_from(game)
    entries = _listed(policies)
    agents, count = game.settings.agents, len(entries)
    max_lineups = inputs.whole("max_lineups", max_lineups, 1, 2**62)
    if agents * count**agents > MAX_PAYOFFS:
        raise TooLargeError(
            f"{count} policies in {agents} seats make {count}^{agents} line-ups, and a table holds "
            f"at most {MAX_PAYOFFS:,} payoffs; use fewer policies or agents"
        )
    form = {"batched": batched, "flat": flat, "factored": factored, "max_calls": max_calls}
    entrants = _entrants(game, entries, form)
    symmetric = all(is_symmetric(game, own) for own in entrants.values())
    table = _Profiles(list(entrants.values()), agents, symmetric)
    if table.size > max_lineups:
        raise TooLargeError(
            f"{count} policies in {agents} seats make {table.size:,} line-ups to value, and the "
            f"limit is {max_lineups:,}; use fewer policies or agents, or raise --max-lineups"
        )
    exact = episodes is None and not game.approximate
    if episodes is None:
        shares = (share * min(1, _FULLY_PLAYED / table.size) for share in _SHARES)
        episodes = episodes_for(game, [*itertools.chain(*entrants.values())], *shares)
    scoring = "auto" if exact else "simulation"
    valuer = Valuer(game, episodes, seed, scoring=scoring, purpose="tournament")
    valuer.keep(table.size)
    (payoffs, is_exact), gains = valuer.settled(
        lambda: (table.payoffs(valuer), table.gains(valuer))
    )
    masked = [f"{name}: {note}." for name, own in entrants.items() if (note := valuer.masked(own))]
    return Tournament(
        game=game.to_dict(),
        setting=game.describe(),
        policies=tuple(entrants),
        seed=valuer.seed,
        episodes=None if is_exact.all() else valuer.episodes,
        symmetric=symmetric,
        payoffs=payoffs,
        exact=is_exact,
        gains=gains,
        notes=(*caveats(game), *valuer.notes(), *masked),
    )


def _listed(policies: Any) -> list[tuple[str | None, Any]]:
    """Each entry, with the name that the user gave it."""
    entries: list[tuple[str | None, Any]]
    if isinstance(policies, Mapping):
        entries = [(str(name), entry) for name, entry in policies.items()]
    else:
        given = USUAL_POLICIES if policies is None else policies
        if not is_policy_list(given):
            raise CaosError(f"policies must be a list, not {inputs.quoted(given)}")
        given = list(given)
        once = (e for n, e in enumerate(given) if not (isinstance(e, str) and e in given[:n]))
        entries = [(None, entry) for entry in once]
    if not 2 <= len(entries) <= MAX_POLICIES:
        raise CaosError(
            f"a tournament takes from 2 to {MAX_POLICIES} different policies, not {len(entries)}"
        )
    return entries


def _entrants(
    game: Game, entries: Sequence[tuple[str | None, Any]], form: Mapping[str, Any]
) -> dict[str, LineUp]:
    """By name, what each entry plays in each seat."""
    named: dict[str, LineUp] = {}
    for name, entry in entries:
        own = admit_all(game, entry, **form)
        usual = "line-up" if is_lineup(entry) else name_of(entry, own[0])
        named[unused_name(name or usual, named)] = own
    return named


class _Profiles:
    """All the line-ups. Under symmetry, a sorted one stands for every order of its policies."""

    def __init__(self, entrants: Sequence[LineUp], agents: int, symmetric: bool) -> None:
        self._entrants, self._agents, self._symmetric = entrants, agents, symmetric
        self._shape = (len(entrants),) * agents
        self._profiles = list(itertools.product(range(len(entrants)), repeat=agents))
        #: How many line-ups there are to value.
        self.size = len({self._standing_for(profile, 0)[0] for profile in self._profiles})

    def payoffs(self, valuer: Valuer) -> tuple[Floats, Bools]:
        """`Tournament.payoffs` and `Tournament.exact`."""
        payoffs, exact = np.empty((*self._shape, self._agents, 3)), np.empty(self._shape, np.bool_)
        known = cache(lambda spot: valuer.payoff(self._lineup(spot), spot[1]))
        with progress("Valuing line-ups", len(self._profiles)) as advance:
            for profile in self._profiles:
                spots = [self._standing_for(profile, seat) for seat in range(self._agents)]
                payoffs[profile] = [known(spot) for spot in spots]
                exact[profile] = all(known(spot).exact for spot in spots)
                advance()
        return payoffs, exact

    def gains(self, valuer: Valuer) -> Floats:
        """`Tournament.gains`. Each switch and its reverse are one comparison."""
        count = len(self._entrants)
        pairs = {}
        for profile in self._profiles:
            for seat, hers in enumerate(profile):
                for other in range(hers + 1, count):
                    switched = (*profile[:seat], other, *profile[seat + 1 :])
                    spots = self._standing_for(switched, seat), self._standing_for(profile, seat)
                    pairs[profile, switched, seat] = spots
        distinct = set(pairs.values())
        found = {
            (new, old): valuer.gain(
                self._lineup(new), self._lineup(old), new[1], instead=old[1], jointly=len(distinct)
            )
            for new, old in sorted(distinct)
        }
        gains = np.zeros((*self._shape, self._agents, count, 3))
        for (profile, switched, seat), spots in pairs.items():
            gain, low, high = gains[profile][seat, switched[seat]] = found[spots]
            gains[switched][seat, profile[seat]] = 0 - gain, 0 - high, 0 - low
        return gains

    def _standing_for(self, profile: tuple[int, ...], seat: int) -> _Spot:
        if not self._symmetric:
            return profile, seat
        ordered = tuple(sorted(profile))
        return ordered, ordered.index(profile[seat])

    def _lineup(self, spot: _Spot) -> LineUp:
        return [self._entrants[number][seat] for seat, number in enumerate(spot[0])]
