"""A report's sections on scores, on a tournament and on baselines."""

from collections.abc import Iterator, Mapping

from caos_agents.experiments.comparisons import score_words, words
from caos_agents.experiments.comparisons.baselines import pooled
from caos_agents.experiments.figures import plane, populations, scores
from caos_agents.experiments.reporting.page import Page, Section
from caos_agents.experiments.store import Record, Store
from caos_env.named import named_keys

_HOLDS = {"score": "scores", "tournament": "a tournament", "baselines": "baselines"}


def page(stores: Mapping[str, Store]) -> Page:
    """For a folder with no audit."""
    holds = " and ".join(_HOLDS[kind] for kind in stores).capitalize()
    blank = Page(holds, "How these policies fare beside CAOS, and beside one another.", "", [], [])
    return added_to(blank, stores)


def added_to(page: Page, stores: Mapping[str, Store]) -> Page:
    """The page, with the sections of each of `Store.comparisons`."""
    sections, records, warnings = list(page.sections), list(page.records), list(page.warnings)
    sections_of = {"score": _scores, "tournament": _tournaments, "baselines": _baselines}
    for kind, store in stores.items():
        cells = store.index().cells
        if found := list(store.records(cells)):
            sections += sections_of[kind](found)
            records += found
        if missing := len(cells) - len(found) - len(store.damaged):
            warnings.append(
                f"Incomplete: {missing:,} of the {len(cells):,} results of `caos {kind}` are not "
                "there yet."
            )
    return page._replace(sections=sections, records=records, warnings=warnings)


def _scores(records: list[Record]) -> Iterator[Section]:
    documents = [record["score"] for record in records]
    yield from _score(documents[0]) if len(documents) == 1 else _leaderboard(documents)


def _score(score: words.Document) -> Iterator[Section]:
    for number, part in enumerate(score_words.parts(score)):
        section = Section(f"score-{part.name}", "", rows=part.rows, left=part.left)
        if number == 0:
            chart = scores.score(score)
            section = section._replace(name="score", title=None, text=score["setting"], chart=chart)
        yield section._replace(small_print=" ".join(part.notes))


def _leaderboard(documents: list[words.Document]) -> Iterator[Section]:
    games = score_words.ranked(documents)
    planes = [
        plane.Plane(game.setting, points, game.landmarks)
        for game in games
        if (points := game.points)
    ]
    table = score_words.leaderboard(games)
    yield Section(
        "score",
        "Leaderboard",
        games[0].setting if len(games) == 1 else "",
        [f"Game {n} is {game.setting}." for n, game in enumerate(games, 1) if len(games) > 1],
        table.rows,
        table.left,
        plane.planes(planes) if planes else None,
        " ".join(table.notes),
    )
    # Empty, so that the picture of each score that an earlier release drew is removed.
    yield from (Section(f"score-{number}") for number in range(2, len(documents) + 1))


def _tournaments(records: list[Record]) -> Iterator[Section]:
    """The latest comes first."""
    for number, record in enumerate(reversed(records), 1):
        yield from _tournament(record["tournament"], f"-{number}" * (number > 1))


def _tournament(found: words.Document, suffix: str) -> Iterator[Section]:
    yield Section(
        f"tournament{suffix}",
        f"A tournament of {', '.join(found['policies'])}",
        found["setting"],
        words.stability(found),
        words.invasion_table(found),
        left=3,
        chart=populations.tournament(found),
    )
    notes = " ".join(words.lineup_notes(found))
    rows = words.lineup_table(found)
    yield Section(f"line-ups{suffix}", "Every line-up", rows=rows, small_print=notes)


def _baselines(records: list[Record]) -> Iterator[Section]:
    rows, games = pooled(records), dict.fromkeys(record["game"] for record in records)
    bars = scores.baselines(rows, [name for name in games if named_keys(name).get("approximate")])
    table = Section("baselines", rows=words.baseline_table(rows), left=2, chart=bars)
    table = table._replace(small_print=" ".join(words.BASELINE_NOTES))
    if landmarks := {each["game"]: each["landmarks"] for each in records if "landmarks" in each}:
        yield table._replace(chart=scores.baseline_planes(rows, landmarks))
        yield Section("baselines-backgrounds", "Baselines among strangers", chart=bars)
    else:  # The first baselines had no headline.
        yield table
