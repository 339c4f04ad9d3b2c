"""The standard score: where a policy's payoff lies between playing alone and the best response."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from caos_agents.audit.caveats import caveats
from caos_agents.comparing.entrants import (
    Entrant,
    Entries,
    Form,
    LineUp,
    entrant,
    entries_by_seat,
    seated,
)
from caos_agents.comparing.valuing import Place, Valuer, columns, episodes_for
from caos_agents.contract import InexactError
from caos_agents.game import Game
from caos_agents.learned.seat import GameLike, game_from
from caos_agents.planning import TIE
from caos_agents.scenarios import COMPLIANT, by_seat, find_policy, name_of, unused_name
from caos_agents.valuing.exact.budget import MAX_WORLDS
from caos_agents.valuing.known_values import planned_values
from caos_agents.valuing.simulation import Estimate
from caos_env import CaosError, TooLargeError
from caos_env.support import inputs

if TYPE_CHECKING:
    import pandas as pd

_Row: TypeAlias = dict[str, Any]

#: Of the backgrounds and the scale. Scores of different versions can't be compared.
SCORE_VERSION = 1
#: Who takes the other seats, in turn. The first background goes by the mechanism's name.
BACKGROUNDS = {
    COMPLIANT: (COMPLIANT,),
    "free-riders": ("ride-free",),
    "loners": ("solo",),
    "sharers": ("always-share",),
    "mix": (COMPLIANT, "always-share", "ride-free", "solo"),
}
COPIES = "copies"
#: Where no exact best response fits, the best of these and of the policy itself stands for it.
_CONTENDERS = (COMPLIANT, "solo", "ride-free", "exploit-once")
#: What share of an audit's episodes are played: in batches, and one at a time.
_SHARES = 1 / 8, 1 / 800
#: A search against the user's copies, which seldom fits, gets this share of `max_worlds`.
_COPIES_SHARE = 0.25
_UNKNOWN = Estimate(math.nan, math.nan, math.nan)


class _Earned(NamedTuple):
    """What a policy earns among one background."""

    policy: str
    payoff: Estimate
    #: The payoff less that of playing alone.
    lift: Estimate
    exact: bool
    note: str = ""


def score(
    game: GameLike = None,
    policy: Entries = COMPLIANT,
    *,
    seat: int | None = None,
    name: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    batched: bool = False,
    flat: bool = False,
    factored: bool | None = None,
    max_worlds: int = MAX_WORLDS,
) -> "pd.DataFrame":
    """A policy's payoff among each standard background, with the mechanism's own row beside it.

    `score` is 0 for the payoff of playing alone (`solo`), and 1 for that of the best response to
    the background (`best`). Where `best_exact` is false, that is only the best known, which is
    `best_by`'s. Payoffs are `exact` where the game tree is small, unless `episodes` are asked for.

    `policy`, `batched`, `flat` and `factored` are as in `yardstick`. Of a list or a mapping, the
    policy in `seat` is scored, and the others are its copies. `attrs` has the game and any notes.
    """
    import pandas as pd

    game = game_from(game, {})
    form, entries = Form.of(game, batched, flat, factored), entries_by_seat(game, policy)
    if seat is None and isinstance(policy, Mapping) and "kind" not in policy:
        seat = min(by_seat(game, policy), default=0)
    scorer = Scorer(game, seat or 0, episodes, seed, max_worlds)
    entries = [scorer.stock.get(each, each) if isinstance(each, str) else each for each in entries]
    hers = entries[scorer.seat]
    if all(each is hers for each in entries):
        lineup = [entrant(game, hers, name_of(hers, None), form)] * len(entries)
    else:
        lineup = seated(game, entries, form)
    if not name:
        name = name_of(entries_by_seat(game, policy)[scorer.seat], lineup[scorer.seat])
    rows, notes = scorer.score(lineup, str(name), scorer.seed)
    table = pd.DataFrame(rows)
    table.attrs = {"version": SCORE_VERSION, "game": game.to_dict(), "setting": game.describe()}
    table.attrs |= {"policy": rows[0]["policy"], "seat": scorer.seat, "seed": scorer.seed}
    table.attrs |= {"approximate": game.approximate, "notes": notes}
    return table


def score_to_dict(table: "pd.DataFrame") -> dict[str, Any]:
    """What `caos score --json` prints, from what `score` returned."""
    if table.attrs.get("version") != SCORE_VERSION:
        raise CaosError("this is not a table that score() returned")
    about = {str(key): value for key, value in table.attrs.items()}
    return about | {"rows": list(map(without_nans, table.to_dict("records")))}


def without_nans(row: Mapping[Any, Any]) -> dict[str, Any]:
    """A row as JSON can hold it."""
    return {key: value if value == value else None for key, value in row.items()}


class Scorer:
    """Scores policies in one seat of one game. All that doesn't depend on them is found once."""

    def __init__(
        self, game: Game, seat: int, episodes: int | None, seed: int, max_worlds: int = MAX_WORLDS
    ) -> None:
        if game.settings.agents < 2:
            raise CaosError("a score seats a policy among others, so it needs at least 2 agents")
        self.game, self.seat, self._episodes = game, game.checked_seat(seat), episodes
        self._max_worlds = inputs.whole("max_worlds", max_worlds, 1, 2**62)
        self._standard = self._valuer([], exact=True, seed=seed)
        self.seed = self._standard.seed
        names = {*_CONTENDERS, *BACKGROUNDS["mix"]}
        self.stock = {name: find_policy(game, name) for name in names}
        self._mechanism = name_of(None, game.compliant)
        self._alone = Place([self.stock["solo"]] * game.settings.agents, self.seat)
        self._responses: dict[tuple[int, ...], tuple[LineUp, float | None]] = {}
        if game.approximate:
            self._solo = self._standard.payoff(self._alone)
        else:
            self._solo = Estimate.exactly(planned_values(game, ["solo"], self.seed)["solo"])

    def score(
        self, lineup: LineUp, name: str, seed: int, search_copies: bool = True
    ) -> tuple[list[_Row], list[str]]:
        """The rows for the policy that has the seat in `lineup`, and the notes on them."""
        own = self._valuer(lineup, exact=self._episodes is None, seed=seed)
        if lineup[self.seat] is not self.game.compliant:
            name = unused_name(name, [self._mechanism])
        rows = own.settled(lambda: self._table(lineup, name, own, search_copies))
        notes = [*caveats(self.game), *own.notes(), *self._standard.notes()]
        return rows, list(dict.fromkeys(notes))

    def backgrounds(self) -> Iterator[tuple[str, LineUp]]:
        """Each with the mechanism in the seat. One other agent can't be a mix."""
        agents = self.game.settings.agents
        for background, names in BACKGROUNDS.items():
            if len(names) == 1 or agents > 2:
                others = cycle(names)
                seats = [COMPLIANT if n == self.seat else next(others) for n in range(agents)]
                label = self._mechanism if background == COMPLIANT else background
                yield label, [self.stock[name] for name in seats]

    def _table(self, lineup: LineUp, name: str, own: Valuer, search_copies: bool) -> list[_Row]:
        hers, rows = lineup[self.seat], []
        for background, others in self.backgrounds():
            rows += self._rows(background, others, hers, name, own, self._max_worlds)
        if own.vetting.shares_a_memory(hers, lineup):
            note = "it remembers, so its copies need a list with a separate object for each seat"
            missing = _Earned(name, _UNKNOWN, _UNKNOWN, False, note)
            rows.append(self._row(COPIES, missing, missing._replace(policy="")))
        else:
            # An exact payoff has tested any function, and shows that a search may fit.
            search = search_copies and own.is_exact(Place(lineup, self.seat))
            most = int(self._max_worlds * _COPIES_SHARE) if search else 0
            rows += self._rows(COPIES, lineup, hers, name, own, most)
        return rows

    def _valuer(self, lineup: LineUp, exact: bool, seed: int) -> Valuer:
        game, count = self.game, self._episodes
        count = episodes_for(game, lineup, *_SHARES) if count is None else count
        valuer = Valuer(game, count, seed, exact=exact and not game.approximate, purpose="score")
        valuer.require_room((len(BACKGROUNDS) + 1) * (len(_CONTENDERS) + 1))
        return valuer

    def _rows(
        self, background: str, others: LineUp, hers: Entrant, name: str, own: Valuer, most: int
    ) -> list[_Row]:
        valuer = own if background == COPIES else self._standard
        shown = [self._earned(own, others, hers, name)]
        if hers is not self.game.compliant:
            shown.append(self._earned(valuer, others, self.game.compliant, self._mechanism))
        value = self._best_response(valuer, others, most)
        if value is None:
            rest = (self._earned(valuer, others, self.stock[n], n) for n in _CONTENDERS[1:])
            best = max([*shown[::-1], *rest], key=lambda each: round(each.payoff.value, 12))
        else:
            lift = Estimate.exactly(value - self._solo.value)
            best = _Earned("", Estimate.exactly(value), lift, True)
        return [self._row(background, each, best) for each in shown]

    def _earned(self, valuer: Valuer, others: LineUp, policy: Entrant, name: str) -> _Earned:
        place = Place([*others[: self.seat], policy, *others[self.seat + 1 :]], self.seat)
        payoff, masked = valuer.payoff(place), valuer.masked(place)
        if self.game.approximate:
            lift = valuer.gain(place, self._alone)
        else:
            lift = Estimate(*(each - self._solo.value for each in payoff))
        note = f"{masked:,} of her actions were masked out" if masked else ""
        return _Earned(name, payoff, lift, valuer.is_exact(place), note)

    def _best_response(self, valuer: Valuer, others: LineUp, max_worlds: int) -> float | None:
        lineup = [*others[: self.seat], self.game.compliant, *others[self.seat + 1 :]]
        if (key := tuple(map(id, lineup))) not in self._responses:
            value = None
            if max_worlds and not self.game.approximate:
                with suppress(TooLargeError, InexactError):
                    value = valuer.best_response(Place(lineup, self.seat), max_worlds)
            self._responses[key] = lineup, value  # With the line-up, so that its ids stay its own.
        return self._responses[key][1]

    def _row(self, background: str, earned: _Earned, best: _Earned) -> _Row:
        scaled, notes = _UNKNOWN, [earned.note]
        if best.lift.low > TIE:
            scaled = Estimate(*(round(each / best.lift.value, 10) + 0.0 for each in earned.lift))
            if best is earned:
                notes.append(f"{best.policy} scores 1 only as the best known")
        elif not math.isnan(best.lift.value):
            notes.append("no score: nothing is found to beat playing alone")
        return (
            {"background": background, "policy": earned.policy}
            | columns(payoff=earned.payoff)
            | {"exact": earned.exact}
            | columns(score=scaled, solo=self._solo, best=best.payoff)
            | {"best_exact": best.exact and not best.policy, "best_by": best.policy}
            | {"note": "; ".join(filter(None, notes))}
        )
