"""One seat among each standard background, between playing alone and the best response."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, reduce
from itertools import cycle
from typing import NamedTuple

from caos_agents.admission import COMPLIANT, admit, name_of, unused_name
from caos_agents.audit import InexactError, best_response
from caos_agents.comparing import conduct
from caos_agents.comparing.exploitability import Effort, Gain
from caos_agents.comparing.tables import Row, columns, joined
from caos_agents.planning import TIE
from caos_agents.scripted import Policy
from caos_agents.valuing.exact.bounds import best_range
from caos_agents.valuing.simulation import Estimate
from caos_agents.valuing.valuer import LineUp, Valuer, seated
from caos_env import TooLargeError

#: Who takes the other seats, in turn. The first background goes by the mechanism's name.
BACKGROUNDS = {
    COMPLIANT: (COMPLIANT,),
    "free-riders": ("ride-free",),
    "loners": ("solo",),
    "sharers": ("always-share",),
    "mix": (COMPLIANT, "always-share", "ride-free", "solo"),
}
COPIES = "copies"
#: Where no exact best response fits, these vie with the search's cheat to be the best known.
_CONTENDERS = ("solo", "ride-free", "exploit-once")
_UNKNOWN = Estimate(math.nan, math.nan, math.nan)


class _Earned(NamedTuple):
    """What a policy earns among one background. An exact best response has no name."""

    policy: str
    payoff: Estimate
    #: The payoff less that of playing alone.
    lift: Estimate


class Backgrounds:
    """The `standard` valuer has the line-ups that no scored policy sits in, and `own` the rest."""

    def __init__(self, standard: Valuer, seat: int, effort: Effort) -> None:
        self._standard, self._seat, self._effort = standard, seat, effort
        self._game = game = standard.game
        self._stock = {name: admit(game, name) for name in (*_CONTENDERS, *BACKGROUNDS["mix"])}
        self._mechanism = name_of(None, game.compliant)
        self._alone = [self._stock["solo"]] * game.settings.agents
        self.solo = standard.payoff(self._alone, seat) if game.approximate else standard.solo()
        self._found: dict[str, _Earned | None] = {}

    @cached_property
    def lineups(self) -> dict[str, LineUp]:
        """Each with the mechanism in the seat. One other agent can't be a mix."""
        agents, lineups = self._game.settings.agents, dict[str, LineUp]()
        for background, names in BACKGROUNDS.items():
            if len(names) == 1 or agents > 2:
                others = cycle(names)
                seats = [COMPLIANT if n == self._seat else next(others) for n in range(agents)]
                label = self._mechanism if background == COMPLIANT else background
                lineups[label] = [self._stock[name] for name in seats]
        return lineups

    def name_for(self, policy: Policy, name: str) -> str:
        """One that tells her rows from the mechanism's."""
        return name if policy is self._game.compliant else unused_name(name, [self._mechanism])

    def rows(self, own: Valuer, hers: Policy, name: str) -> list[Row]:
        """Among each background: her row, and the mechanism's."""
        rows = []
        for background, others in self.lineups.items():
            shown = self._shown(own, self._standard, others, hers, name)
            best = self._best(background, [earned for earned, _ in shown])
            rows += [self._row(background, *each, best) for each in shown]
        return rows

    def copies_rows(
        self, own: Valuer, lineup: LineUp, name: str, gain: Callable[[], Gain]
    ) -> list[Row]:
        """The same among her copies. Her `gain` comes last, as its search may use up her calls."""
        shown = self._shown(own, own, lineup, lineup[self._seat], name)
        known = self._contender(own, lineup, [earned for earned, _ in shown])
        best = _better(known, self._audited(shown[0][0], gain()))
        return [self._row(COPIES, *each, best) for each in shown]

    def empty_copies_row(self, name: str, why: str) -> Row:
        """In place of `copies_rows`, for a policy that can't be copied."""
        missing = _Earned(name, _UNKNOWN, _UNKNOWN)
        row = self._row(COPIES, missing, {"tells": None, "told": None, "note": ""}, missing)
        return row | {"best_by": "", "note": why}

    def first_arm(self, own: Valuer, hers: Policy) -> Row:
        """Her scores if she must open with the arm that the mechanism asks for, or the next."""
        seat = self._seat
        openers = [conduct.OpensAsAsked(hers, self._game.compliant, later) for later in (0, 1)]
        rows = []
        for background in (self._mechanism, "sharers"):
            others = self.lineups[background]
            best = self._best(background, [self._earned(own, others, hers, "hers")])
            asked, then = (_scaled(self._earned(own, others, each, ""), best) for each in openers)
            rows.append({"background": background} | columns(asked=asked, next=then))
        among = seated(self.lineups[self._mechanism], seat, hers)
        share = conduct.first_arm_share(own, among, seat)
        return {"as_asked": share, "rows": rows}

    def _earned(self, valuer: Valuer, others: LineUp, policy: Policy, name: str) -> _Earned:
        lineup = seated(others, self._seat, policy)
        payoff = valuer.payoff(lineup, self._seat)
        if self._game.approximate:
            return _Earned(name, payoff, valuer.gain(lineup, self._alone, self._seat))
        return _Earned(name, payoff, _shifted(payoff, -self.solo.value))

    def _shown(
        self, own: Valuer, usual: Valuer, others: LineUp, hers: Policy, name: str
    ) -> list[tuple[_Earned, Row]]:
        """What she and the mechanism earn in the seat, and how much each tells and is told."""
        seat, compliant, shown = self._seat, self._game.compliant, []
        players = [(own, hers, name), (usual, compliant, self._mechanism)]
        for valuer, policy, called in players[: 1 + (hers is not compliant)]:
            earned = self._earned(valuer, others, policy, called)
            telling = conduct.telling(valuer, lineup := seated(others, seat, policy))
            shares = {"tells": telling.tells(seat), "told": telling.told(seat)}
            shown.append((earned, shares | {"note": valuer.masked(lineup, seat)}))
        return shown

    def _best(self, background: str, shown: list[_Earned]) -> _Earned:
        if (found := self._searched(background)) and not found.policy:
            return found
        return _better(self._contender(self._standard, self.lineups[background], shown), found)

    def _contender(self, valuer: Valuer, others: LineUp, shown: list[_Earned]) -> _Earned:
        """The best of the mechanism, the policies that are shown, and a few cheats."""
        usual = self._earned(valuer, others, self._game.compliant, self._mechanism)
        rest = [self._earned(valuer, others, self._stock[name], name) for name in _CONTENDERS]
        return reduce(_better, [*shown, *rest], usual)

    def _searched(self, background: str) -> _Earned | None:
        if background not in self._found:
            self._found[background] = None
            if not self._game.approximate:
                with suppress(InexactError):
                    self._found[background] = self._search(self.lineups[background])
        return self._found[background]

    def _search(self, others: LineUp) -> _Earned:
        """The exact best response, or else the cheat that gives an audit its floor."""
        game, seat, effort = self._game, self._seat, self._effort
        try:
            best = best_response(game, seat, policies=others, max_worlds=effort.max_worlds)
        except TooLargeError:
            floor = best_range(game, seat, policies=others, max_worlds=effort.range_worlds).low
            return self._exactly("bounds", floor)
        return self._exactly("", best.value)

    def _audited(self, hers: _Earned, gain: Gain) -> _Earned | None:
        """The best cheat that was found among her copies."""
        if gain.cheat is None:
            return None
        if gain.exact:
            return self._exactly("", gain.cheat.payoff)
        if not gain.low:
            return None
        if gain.cheat.exact:
            return self._exactly(gain.cheat.name, gain.cheat.payoff)
        more = gain.cheat.gain
        return _Earned(gain.cheat.name, _shifted(hers.payoff, more), _shifted(hers.lift, more))

    def _exactly(self, name: str, payoff: float) -> _Earned:
        return _Earned(name, Estimate.exactly(payoff), Estimate.exactly(payoff - self.solo.value))

    def _row(self, background: str, earned: _Earned, conducted: Row, best: _Earned) -> Row:
        scaled, note = _scaled(earned, best), ""
        if not scaled:
            note = "no score: nothing is found to beat playing alone"
        elif best.policy == earned.policy:
            note = f"{best.policy} scores 1 only as the best known"
        return (
            {"background": background, "policy": earned.policy}
            | columns(payoff=earned.payoff)
            | {"exact": earned.payoff.exact}
            | columns(score=scaled or _UNKNOWN, solo=self.solo, best=best.payoff)
            | {"best_exact": not best.policy, "best_by": best.policy}
            | conducted
            | {"note": joined(conducted["note"], note)}
        )


def _better(known: _Earned, found: _Earned | None) -> _Earned:
    """What was found, if it is an exact best response or earns more."""
    if found and (not found.policy or found.payoff.value > known.payoff.value + TIE):
        return found
    return known


def _scaled(earned: _Earned, best: _Earned) -> Estimate | None:
    if best.lift.low <= TIE:
        return None
    return Estimate(*(round(each / best.lift.value, 10) + 0.0 for each in earned.lift))


def _shifted(figure: Estimate, by: float) -> Estimate:
    return Estimate(*(each + by for each in figure))
