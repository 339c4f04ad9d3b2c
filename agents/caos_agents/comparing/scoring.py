"""The standard score: a policy's headline among its copies, and its payoff among strangers."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

from caos_agents.admission import (
    COMPLIANT,
    LineUpLike,
    SharedMemoryError,
    admit_all,
    by_seat,
    entries_by_seat,
    is_lineup,
    name_of,
)
from caos_agents.audit.caveats import caveats
from caos_agents.comparing import conduct
from caos_agents.comparing.backgrounds import COPIES, Backgrounds
from caos_agents.comparing.exploitability import Effort, Exploitability
from caos_agents.comparing.headline import Scale
from caos_agents.comparing.tables import Row, columns, without_nans
from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.valuing.valuer import LineUp, Valuer, episodes_for, seated
from caos_env import CaosError, TooLargeError

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["COPIES", "SCORE_VERSION", "Scorer", "score", "score_to_dict"]

#: Of the backgrounds and the scale. Scores of different versions can't be compared.
SCORE_VERSION = 1
#: A score plays some fifty line-ups, and each takes time in the square of its agents, or more.
MAX_AGENTS = 100
#: What share of an audit's episodes are played: in batches, and one at a time.
_SHARES = 1 / 8, 1 / 800
#: The line-ups whose episodes may be asked for again.
_LINEUPS = 30


def score(
    game: GameLike = None,
    policy: LineUpLike = COMPLIANT,
    *,
    seat: int | None = None,
    name: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    batched: bool = False,
    flat: bool = False,
    factored: bool | None = None,
    effort: str = "full",
    max_worlds: int | None = None,
    steps: int | None = None,
    max_calls: int | None = None,
) -> "pd.DataFrame":
    """A policy's payoff among each standard background, and its `headline` in `attrs`.

    The headline has the `welfare` of its copies, from 0 for playing alone to 1 for first-best, and
    what a cheat gains among them, from `exploitability_low` to `exploitability_high`.

    In the rows, `score` is 0 for the payoff of playing alone (`solo`), and 1 for that of the best
    response to the background (`best`). Where `best_exact` is false, that is only the best known,
    which is `best_by`'s. Payoffs are `exact` where the game tree is small, unless `episodes` are
    asked for. The mechanism's own row is beside each.

    The other keywords are `yardstick`'s. Of a list or a mapping, the policy in `seat` is scored,
    and the others are its copies.
    """
    import pandas as pd

    game, looking = game_from(game), Effort.of(effort, max_worlds, steps, max_calls)
    if seat is None and isinstance(policy, Mapping) and is_lineup(policy):
        seat = min(by_seat(game, policy), default=0)
    scorer = Scorer(game, seat or 0, episodes, seed, looking)
    lineup = admit_all(
        game, policy, batched=batched, flat=flat, factored=factored, max_calls=max_calls
    )
    name = name or name_of(entries_by_seat(game, policy)[scorer.seat], lineup[scorer.seat])
    document = scorer.score(lineup, str(name), scorer.seed)
    table = pd.DataFrame(document.pop("rows"))
    table.attrs = dict[Any, Any](document)
    return table


def score_to_dict(table: "pd.DataFrame") -> dict[str, Any]:
    """What `caos score --json` prints, from what `score` returned."""
    if table.attrs.get("version") != SCORE_VERSION:
        raise CaosError("this is not a table that score() returned")
    about = {str(key): value for key, value in table.attrs.items()}
    return about | {"rows": list(map(without_nans, table.to_dict("records")))}


class Scorer:
    """Scores policies in one seat of one game. All that doesn't depend on them is found once."""

    def __init__(
        self, game: Game, seat: int, episodes: int | None, seed: int, effort: Effort
    ) -> None:
        if (agents := game.settings.agents) < 2:
            raise CaosError("a score seats a policy among others, so it needs at least 2 agents")
        if agents > MAX_AGENTS:
            raise TooLargeError(
                f"a score takes at most {MAX_AGENTS} agents, not {agents:,}; `caos compare` gives "
                "a policy's payoff at a larger table"
            )
        self.game, self.seat, self._episodes = game, game.checked_seat(seat), episodes
        self._effort, self._exact = effort, episodes is None
        self._standard = self._valuer([], seed, exact=True)
        self.seed = self._standard.seed
        self._backgrounds = Backgrounds(self._standard, self.seat, self._effort)

    @cached_property
    def _scale(self) -> Scale:
        return Scale(self.game, self._backgrounds.solo)

    @cached_property
    def landmarks(self) -> list[Row]:
        """The headlines that a policy's is set beside."""
        return self._scale.landmarks(self.game, self._standard.episodes, self._effort.level)

    def score(self, lineup: LineUp, name: str, seed: int) -> Row:
        """The document of the policy that has the seat in `lineup`, whose `rows` may hold NaN."""
        game, own = self.game, self._valuer(lineup, seed, self._exact)
        name = self._backgrounds.name_for(lineup[self.seat], name)
        found = cache(lambda: Exploitability(own, lineup, self._effort))
        figures = own.settled(lambda: self._figures(own, lineup, name, found))
        notes = [*caveats(game), *own.notes(), *self._standard.notes()]
        return {
            "version": SCORE_VERSION,
            "game": game.to_dict(),
            "setting": game.describe(),
            "policy": name,
            "seat": self.seat,
            "seed": own.seed,
            "approximate": game.approximate,
            **figures,
            "notes": list(dict.fromkeys(notes)),
        }

    def _figures(
        self, own: Valuer, lineup: LineUp, name: str, found: Callable[[], Exploitability]
    ) -> Row:
        backgrounds = self._backgrounds
        rows = backgrounds.rows(own, lineup[self.seat], name)
        first_arm = backgrounds.first_arm(own, lineup[self.seat])
        try:
            conducted = self._conduct(own, lineup)
            rows += backgrounds.copies_rows(own, lineup, name, lambda: found().gains[self.seat])
        except SharedMemoryError as refusal:
            return {"rows": [*rows, backgrounds.empty_copies_row(name, str(refusal))]}
        leading = {"headline": self._scale.headline(own, lineup, found())}
        return (
            leading
            | {"landmarks": self.landmarks, "rows": rows, "first_arm": first_arm}
            | conducted
        )

    def _valuer(self, lineup: LineUp, seed: int, exact: bool) -> Valuer:
        game, count = self.game, self._episodes
        count = episodes_for(game, lineup, *_SHARES) if count is None else count
        scoring = "auto" if exact and not game.approximate else "simulation"
        valuer = Valuer(game, count, seed, scoring=scoring, purpose="score")
        valuer.keep(_LINEUPS)
        return valuer

    def _conduct(self, own: Valuer, lineup: LineUp) -> Row:
        """Who tells whom among the copies, and what becomes of one who departs."""
        hers, usual = lineup[self.seat], conduct.telling(own, lineup)
        departures = {
            "plays as before": hers,
            "stops telling": conduct.StopsTelling(hers),
            "pulls another arm": conduct.OpensWithNextArm(hers),
        }
        rows = []
        for what, policy in departures.items():
            departed = seated(lineup, self.seat, policy)
            told = (usual if policy is hers else conduct.telling(own, departed)).told(self.seat)
            gain = own.gain(departed, lineup, self.seat)
            rows.append({"conduct": what, "told": told} | columns(gain=gain))
        return {"telling": usual.shares, "departures": rows}
