"""The tables and sentences of stored documents, which the terminal and the report both show."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from caos_agents.comparing.scoring import COPIES

Document: TypeAlias = Mapping[str, Any]
Rows: TypeAlias = list[dict[str, str]]

#: A longer table or list is cut short. The JSON and the CSV have it all.
MOST_SHOWN = 64
_MOST_NAMED = 8
NONE = "-"


def lineup_table(tournament: Document) -> Rows:
    """Its first column is words. Under symmetry it has one order of each line-up."""
    profiles = _distinct(tournament, tournament["profiles"], lambda each: each["policies"])
    return [
        {"line-up": ", ".join(profile["policies"])}
        | {
            f"seat {seat}": _figure(payoff, *profile["intervals"][seat])
            for seat, payoff in enumerate(profile["payoffs"])
        }
        for profile in profiles[:MOST_SHOWN]
    ]


def lineup_notes(tournament: Document) -> list[str]:
    """How to read `lineup_table`."""
    profiles, episodes = tournament["profiles"], tournament["episodes"]
    simulated, lines = sum(not each["exact"] for each in profiles), ["Every payoff is exact."]
    if simulated:
        lines = [
            f"{simulated:,} of {len(profiles):,} line-ups were simulated, for {episodes:,} "
            "episodes on the same luck, and have 95% intervals."
        ]
    if tournament["symmetric"]:
        lines.append("Seats don't matter here, so each line-up is listed in one order.")
    if (count := len(_distinct(tournament, profiles, lambda each: each["policies"]))) > MOST_SHOWN:
        lines.append(f"These are {MOST_SHOWN} of {count:,} line-ups. --json and --out give all.")
    return [*lines, *tournament["notes"]]


def invasion_table(tournament: Document) -> Rows:
    """Its first three columns are words."""
    return [
        {
            "among": each["resident"],
            "one who plays": each["invader"],
            "outcome": each["outcome"],
            "gain": about(each, "gain", 4, "+"),
            "best seat": str(each["seat"]),
        }
        for each in tournament["invasions"]
    ]


def stability(tournament: Document) -> list[str]:
    """The line-ups from which nobody would switch, and where populations go."""
    sure, maybe = (_distinct(tournament, tournament[k], list) for k in ("stable", "maybe_stable"))
    lines = [f"Nobody would switch from: {_some(sure)}."] if sure else []
    if maybe:
        lines.append(f"No switch surely pays, but one may, from: {_some(maybe)}.")
    lines = lines or ["In every line-up, somebody would switch."]
    starts = ["even shares", *(f"mostly {name}" for name in tournament["policies"])]
    for start, population in zip(starts, tournament["populations"], strict=True):
        ends = [
            f"{share:.0%} {name}" for name, share in population["end"].items() if share >= 0.005
        ]
        lines.append(f"From {start}, a population goes to {', '.join(ends)}.")
    if tournament["episodes"]:
        lines.append("Populations follow the estimates, so sampling error can decide a near tie.")
    return lines


def baseline_table(pooled: Sequence[Document]) -> Rows:
    """A row for each game and learner. Its first two columns are words."""
    runs: dict[tuple[str, str, int], dict[tuple[str, str], Document]] = {}
    for row in pooled:
        figures = runs.setdefault((row["game"], row["learner"], row["steps"]), {})
        figures[row["measure"], row["background"]] = row
    budgets = len({steps for *_, steps in runs} - {0}) > 1
    return [
        {
            "game": game,
            "learner": learner + f", {steps:,} steps" * (budgets and steps > 0),
            "seeds": str(figures["payoff", COPIES]["seeds"]) if steps else NONE,
        }
        | {title: _pooled(figures.get(key)) for title, key in _BASELINE_COLUMNS.items()}
        for (game, learner, steps), figures in runs.items()
    ]


_BASELINE_COLUMNS = {
    "welfare": ("welfare", COPIES),
    "a cheat gains at least": ("exploitability_low", COPIES),
    "and at most": ("exploitability_high", COPIES),
    "payoff among copies": ("payoff", COPIES),
    **{f"among {name}": ("score", name) for name in ("caos", "sharers")},
    "tells copies": ("tells", COPIES),
    "tells loners": ("tells", "loners"),
}
BASELINE_NOTES = (
    "Each figure is the interquartile mean over the seeds. From five seeds on, it has a 95% "
    "bootstrap interval.",
    "Welfare is the copies' mean payoff, from 0 for playing alone to 1 for first-best. A cheat's "
    "gain among them is in rewards.",
    "A score among a background is 0 for playing alone, and 1 for the exact best response, or for "
    "the best known where it is marked *.",
)


def _pooled(row: Document | None) -> str:
    if row is None:
        return NONE
    form = {"exploitability_low": ".3f", "exploitability_high": ".3f", "tells": ".0%"}.get(
        row["measure"], ".2f"
    )
    value, low, high = (f"{row[key] or 0:z{form}}" for key in ("iqm", "low", "high"))
    star = "*" * (row["measure"] == "score" and not row["best_exact"])
    return value + star + ("" if row["low"] == row["high"] else f" [{low}, {high}]")


def about(row: Document, key: str, places: int = 3, sign: str = "") -> str:
    """One of a row's figures, with the half-width of its interval if it has one."""
    if row[key] is None:
        return NONE
    return _figure(row[key], row[f"{key}_low"], row[f"{key}_high"], places, sign)


def _figure(value: float, low: float, high: float, places: int = 3, sign: str = "") -> str:
    return f"{value:{sign}z.{places}f}" + f" ± {(high - low) / 2:.{places}f}" * (low < high)


def _distinct(tournament: Document, items: Sequence[Any], lineup_of: Any) -> list[Any]:
    def is_sorted(item: Any) -> bool:
        lineup: list[str] = lineup_of(item)
        return sorted(lineup, key=tournament["policies"].index) == lineup

    return [item for item in items if not tournament["symmetric"] or is_sorted(item)]


def _some(lineups: Sequence[Sequence[str]]) -> str:
    named = [
        f"all {each[0]}" if len(set(each)) == 1 else ", ".join(each)
        for each in lineups[:_MOST_NAMED]
    ]
    more = len(lineups) - len(named)
    return "; ".join(named) + f"; and {more:,} more" * (more > 0)
