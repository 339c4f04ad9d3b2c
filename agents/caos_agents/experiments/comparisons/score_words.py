"""A score, and a leaderboard of several, as the tables and sentences that people read."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

from caos_agents.comparing.scoring import COPIES
from caos_agents.experiments.comparisons.words import NONE, Document, Rows, about

#: Who tells whom in a larger game is left to the JSON.
_MOST_AGENTS = 8
_HEADLINE = (
    "Welfare is the seats' mean payoff among the policy's copies, from 0 for playing alone to 1 "
    "for first-best. What a cheat gains there is in rewards, for the worst seat: a range runs from "
    "a gain that is sure to a proved ceiling."
)


class Exhibit(NamedTuple):
    """A table whose first `left` columns are words, and how to read it."""

    name: str
    rows: Rows
    left: int
    notes: list[str]


class Ranking(NamedTuple):
    """The scores of one game by their places, which go on from one game to the next."""

    setting: str
    scores: dict[int, Document]

    @property
    def points(self) -> list[Document]:
        """The headlines, each with its policy's `name`, and its place as a `label`."""
        return [
            {"name": score["policy"], "label": str(place)} | score["headline"]
            for place, score in self.scores.items()
            if "headline" in score
        ]

    @property
    def landmarks(self) -> list[Document]:
        """Those of the first score, since all of one game have the same."""
        return list(next(iter(self.scores.values())).get("landmarks", ()))


def parts(score: Document) -> Iterator[Exhibit]:
    """All that a score says. The first scores that were stored have only the backgrounds."""
    if "headline" in score:
        yield _headline(score)
    yield _backgrounds(score)
    if "headline" in score:
        if len(score["telling"]) <= _MOST_AGENTS:
            yield _telling(score)
        yield _departures(score)


def ranked(scores: Sequence[Document]) -> list[Ranking]:
    """By game, then by welfare, and then by how little a cheat can gain."""

    def merit(score: Document) -> tuple[float, float]:
        found = score.get("headline", {"payoff": -math.inf, "exploitability_high": 0})
        return -round(found["payoff"], 9), _known(found["exploitability_high"])

    games, places = defaultdict(list), count(1)
    for score in scores:
        games[json.dumps(score["game"], sort_keys=True)].append(score)
    return [
        Ranking(each[0]["setting"], {next(places): score for score in sorted(each, key=merit)})
        for each in games.values()
    ]


def leaderboard(games: Sequence[Ranking]) -> Exhibit:
    """A row for each score: its headline, and its score among each background."""
    listed = [(n, *each) for n, game in enumerate(games, 1) for each in game.scores.items()]
    seats = {score["seat"] for *_, score in listed}
    backgrounds = dict.fromkeys(
        name
        for *_, score in listed
        for name, row in _hers(score).items()
        if row["score"] is not None
    )
    rows, remarks = [], defaultdict(list)
    for game, place, score in listed:
        hers = _hers(score)
        rows.append(
            {"policy": f"{place}. {score['policy']}"}
            | ({"game": str(game)} if len(games) > 1 else {})
            | ({"seat": str(score["seat"])} if len(seats) > 1 else {})
            | _two_numbers(score.get("headline"))
            | {f"among {name}": _scored(hers.get(name)) for name in backgrounds}
        )
        for note in score["notes"] + ["Score it again for a headline."] * ("headline" not in score):
            remarks[note].append(str(place))
    whose = f"seat {min(seats)}'s" if len(seats) == 1 else "that seat's"
    notes = [
        _HEADLINE,
        f"A score among a background is {whose}: 0 for playing alone, and 1 for the best response, "
        "or for the best known where it is marked *. Unlike the headline, it can turn on which arm "
        "is pulled first. score/results.csv has the payoffs.",
        *(f"Of {', '.join(places)}: {note}" for note, places in remarks.items()),
    ]
    return Exhibit("leaderboard", rows, 1, notes)


def gain_range(point: Document) -> str:
    """What a cheat gains: one figure if it is exact, and else its ends, rounded outward."""
    low, high = point["exploitability_low"], point["exploitability_high"]
    if high is None:
        return f"at least {_rounded(low, up=False)}"
    if low == high:
        return f"{low:.{_places(low)}f}"
    return f"{_rounded(low, up=False)} to {_rounded(high, up=True)}"


def _headline(score: Document) -> Exhibit:
    found = score["headline"]
    named = [(score["policy"], found)]
    named += [(f"landmark: {each['name']}", each) for each in score["landmarks"]]
    rows = [
        {"policy": name, "payoff": about(point, "payoff")} | _two_numbers(point)
        for name, point in named
    ]
    return Exhibit("headline", rows, 1, [_HEADLINE, *filter(None, [found["note"]])])


def _two_numbers(point: Document | None) -> dict[str, str]:
    return {
        "welfare": about(point, "welfare", 2) if point else NONE,
        "a cheat gains": gain_range(point) if point else NONE,
    }


def _backgrounds(score: Document) -> Exhibit:
    rows = score["rows"]
    table = [
        {"background": row["background"], "policy": row["policy"], "payoff": about(row, "payoff")}
        | {"best": about(row, "best") + "*" * bool(row["best_by"]), "score": _scored(row)}
        | {key: _share(row[key]) for key in ("tells", "told") if key in row}
        for row in rows
    ]
    exact = all(row["exact"] for row in rows if row["payoff"] is not None)
    lines = [
        f"Seat {score['seat']}'s payoffs, "
        + ("which are exact." if exact else "with 95% intervals where they were simulated."),
        f"A score is 0 for playing alone ({about(rows[0], 'solo')}), and 1 for the best response "
        "to that background.",
    ]
    if known := {row["background"]: row["best_by"] for row in rows if row["best_by"]}:
        listed = ", ".join(f"{by} among {background}" for background, by in known.items())
        lines.append(f"* No exact best response was found, so this is the best known: {listed}.")
    remarks = (f"Among {row['background']}: {row['note']}." for row in rows if row["note"])
    lines += [*_first_arm(score), *dict.fromkeys(remarks), *score["notes"]]
    return Exhibit("backgrounds", table, 2, lines)


def _first_arm(score: Document) -> Iterator[str]:
    if not (found := score.get("first_arm")):
        return

    def scores(key: str) -> str:
        return " and ".join(f"{about(row, key, 2)} among {row['background']}" for row in rows)

    yield (
        f"These scores can turn on the first arm. In {found['as_asked']:.0%} of episodes her first "
        "pull is the arm that the mechanism asks for."
    )
    if rows := [row for row in found["rows"] if row["asked"] is not None]:
        yield (
            f"Made to pull that arm first, she scores {scores('asked')}. Made to pull the next "
            f"arm, she scores {scores('next')}."
        )


def _telling(score: Document) -> Exhibit:
    rows = [
        {"among copies": f"agent {sender} tells"}
        | {f"agent {recipient}": _share(share) for recipient, share in enumerate(shares)}
        for sender, shares in enumerate(score["telling"])
    ]
    return Exhibit("telling", rows, 1, ["Telling is counted over the rounds before the last."])


def _departures(score: Document) -> Exhibit:
    rows = [
        {f"among copies, agent {score['seat']}": row["conduct"]}
        | {"is told": _share(row["told"]), "gains": about(row, "gain", 3, "+")}
        for row in score["departures"]
    ]
    note = "She stops telling from round 1 on, or pulls the next arm in round 1 alone."
    return Exhibit("departures", rows, 1, [f"{note} Gains are in rewards."])


def _hers(score: Document) -> dict[str, Document]:
    rows = (row for row in score["rows"] if row["policy"] == score["policy"])
    return {row["background"]: row for row in rows if row["background"] != COPIES}


def _scored(row: Document | None) -> str:
    if row is None or row["score"] is None:
        return NONE
    return about(row, "score", 2) + "*" * bool(row["best_by"])


def _share(share: float | None) -> str:
    return NONE if share is None else f"{share:.0%}"


def _known(ceiling: float | None) -> float:
    return math.inf if ceiling is None else ceiling


def _places(gain: float) -> int:
    """Three, or as many as show two figures of a small gain."""
    return max(3, 1 - math.floor(math.log10(gain))) if gain > 0 else 0


def _rounded(gain: float, up: bool) -> str:
    scale = 10 ** (places := _places(gain))
    return f"{(math.ceil if up else math.floor)(round(gain * scale, 6)) / scale:.{places}f}"
