"""Every seat's payoff in every line-up of some policies."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from caos_agents.audit.caveats import caveats
from caos_agents.comparing.entrants import Entrant, Entry, Form, entrant
from caos_agents.comparing.payoff_table import Tournament
from caos_agents.comparing.valuing import Place, Valuer, episodes_for
from caos_agents.contract import checked
from caos_agents.game import Game
from caos_agents.learned.seat import GameLike, game_from
from caos_agents.scenarios import name_of, unused_name
from caos_agents.scripted import Caos, Deviator, Policy, deviators, trivial, variants
from caos_agents.support.progress import progress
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
#: These never look at a seat's number, their own or another's. Subclasses might.
_SEAT_BLIND = {
    *(Caos, trivial.Solo, variants.SpCaos, variants.Informal, variants.Exclude),
    *(variants.RewardsFirst, variants.NoStopping, variants.AlwaysShare),
    *(deviators.RideFree, deviators.ExploitOnce, deviators.ShowDontTell, deviators.LeaveEarly),
}


def tournament(
    game: GameLike = None,
    policies: Sequence[Entry] | Mapping[str, Entry] | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    batched: bool = False,
    flat: bool = False,
    factored: bool | None = None,
    max_lineups: int = MAX_LINEUPS,
) -> Tournament:
    """Value every line-up of the policies: a list of them, or a mapping from names to them.

    A policy is anything that `yardstick` takes for one seat. A line-up is exact where its game tree
    is small, unless `episodes` are asked for. The rest are simulated, all on the same luck.
    """
    game = game_from(game, {})
    entries = _listed(policies)
    agents, count = game.settings.agents, len(entries)
    max_lineups = inputs.whole("max_lineups", max_lineups, 1, 2**62)
    if agents * count**agents > MAX_PAYOFFS:
        raise TooLargeError(
            f"{count} policies in {agents} seats make {count}^{agents} line-ups, and a table holds "
            f"at most {MAX_PAYOFFS:,} payoffs; use fewer policies or agents"
        )
    entrants = _entrants(game, entries, Form.of(game, batched, flat, factored))
    symmetric = is_symmetric(game, list(entrants.values()))
    table = _Table(list(entrants.values()), agents, symmetric)
    if table.size > max_lineups:
        raise TooLargeError(
            f"{count} policies in {agents} seats make {table.size:,} line-ups to value, and the "
            f"limit is {max_lineups:,}; use fewer policies or agents, or raise --max-lineups"
        )
    exact = episodes is None and not game.approximate
    if episodes is None:
        shares = (share * min(1, _FULLY_PLAYED / table.size) for share in _SHARES)
        episodes = episodes_for(game, entrants.values(), *shares)
    valuer = Valuer(game, episodes, seed, exact=exact, purpose="tournament")
    valuer.require_room(table.size)
    for name, each in entrants.items():
        if valuer.vetting.shares_a_memory(each, [each] * agents):
            raise CaosError(
                f"{name} remembers earlier observations, so it can't fill several seats; write it "
                "as a Policy, which has a memory for each"
            )
    payoffs, is_exact = valuer.settled(lambda: table.payoffs(valuer))
    return Tournament(
        game=game.to_dict(),
        setting=game.describe(),
        policies=tuple(entrants),
        seed=valuer.seed,
        episodes=None if is_exact.all() else valuer.episodes,
        symmetric=symmetric,
        payoffs=payoffs,
        exact=is_exact,
        gains=table.gains(valuer),
        notes=(*caveats(game), *valuer.notes()),
    )


def is_symmetric(game: Game, entrants: Sequence[Entrant]) -> bool:
    """Whether seats surely don't matter. OER prefers low seats, even under a symmetric team."""
    all_or_none = game.efficient or game.approximate or game.settings.agents <= 2
    return game.team.symmetric and all_or_none and all(_seat_blind(game, e) for e in entrants)


def _seat_blind(game: Game, policy: Entrant) -> bool:
    if type(policy) not in _SEAT_BLIND or not isinstance(policy, Policy):
        return False
    inner = not isinstance(policy, Deviator) or _seat_blind(game, policy.compliant)
    return inner and policy.planner is game.planner and checked(policy) is policy


def _listed(policies: Any) -> list[tuple[str | None, Entry]]:
    """Each entry, with the name that the user gave it."""
    if isinstance(policies, Mapping):
        entries: list[tuple[str | None, Entry]] = [
            (str(name), entry) for name, entry in policies.items()
        ]
    else:
        given = USUAL_POLICIES if policies is None else inputs.listed("policies", policies)
        once = (e for n, e in enumerate(given) if not (isinstance(e, str) and e in given[:n]))
        entries = [(None, entry) for entry in once]
    if not 2 <= len(entries) <= MAX_POLICIES:
        raise CaosError(
            f"a tournament takes from 2 to {MAX_POLICIES} different policies, not {len(entries)}"
        )
    return entries


def _entrants(
    game: Game, entries: Sequence[tuple[str | None, Entry]], form: Form
) -> dict[str, Entrant]:
    named: dict[str, Entrant] = {}
    for name, entry in entries:
        policy = entrant(game, entry, name or name_of(entry, None), form)
        named[unused_name(name or name_of(entry, policy), named)] = policy
    return named


class _Table:
    """All the line-ups. Under symmetry, a sorted one stands for every order of its policies."""

    def __init__(self, entrants: Sequence[Entrant], agents: int, symmetric: bool) -> None:
        self._entrants, self._agents, self._symmetric = entrants, agents, symmetric
        self._shape = (len(entrants),) * agents
        self._profiles = list(itertools.product(range(len(entrants)), repeat=agents))
        #: How many line-ups there are to value.
        self.size = len({self._standing_for(profile, 0)[0] for profile in self._profiles})

    def payoffs(self, valuer: Valuer) -> tuple[Floats, Bools]:
        """`Tournament.payoffs` and `Tournament.exact`."""
        payoffs, exact = np.empty((*self._shape, self._agents, 3)), np.empty(self._shape, np.bool_)
        known = cache(lambda spot: valuer.payoff(self._place(spot)))
        with progress("Valuing line-ups", len(self._profiles)) as advance:
            for profile in self._profiles:
                spots = [self._standing_for(profile, seat) for seat in range(self._agents)]
                payoffs[profile] = [known(spot) for spot in spots]
                exact[profile] = all(valuer.is_exact(self._place(spot)) for spot in spots)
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
            (new, old): valuer.gain(self._place(new), self._place(old), len(distinct))
            for new, old in distinct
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

    def _place(self, spot: _Spot) -> Place:
        return Place([self._entrants[number] for number in spot[0]], spot[1])
