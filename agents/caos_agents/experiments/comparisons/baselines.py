"""Trains the reference learners on the named games, scores them, and pools their seeds."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from caos_agents.audit import Estimate
from caos_agents.comparing.exploitability import Effort
from caos_agents.comparing.scoring import SCORE_VERSION, Scorer
from caos_agents.comparing.tables import without_nans
from caos_agents.experiments.cells import Cell
from caos_agents.experiments.comparisons.keeping import store_of
from caos_agents.experiments.results import write_table
from caos_agents.experiments.store import Index, Record
from caos_agents.files import PathLike
from caos_agents.game import Game
from caos_agents.learned import require_learn
from caos_agents.support.progress import progress
from caos_env import NAMED_GAMES, CaosError
from caos_env.named import named_keys
from caos_env.support import inputs

#: Of the learners' settings. A stored run of another version is never reused.
BASELINES_VERSION = 1
LEARNERS = ("among-caos", "self-play")
#: It is listed as a learner with one run.
CAOS = "caos"
USUAL_SEEDS, USUAL_STEPS = 10, 200_000
_RESAMPLES = 10_000
#: With fewer seeds, a bootstrap says next to nothing.
_FEWEST_SEEDS = 3


class Baselines(NamedTuple):
    """What `baselines` found, and how many runs it had to make."""

    #: For each game, learner, `background` and `measure`: the `iqm` over `seeds`, `low` and `high`.
    rows: list[dict[str, Any]]
    ran: int
    reused: int


def baselines(
    out: PathLike,
    games: Sequence[str] | None = None,
    *,
    learners: Sequence[str] | None = None,
    seeds: int = USUAL_SEEDS,
    steps: int = USUAL_STEPS,
) -> Baselines:
    """Train and score each learner in each named game, with seeds 0, 1, ... It resumes."""
    cells = list(
        _cells(
            _chosen("game", games, NAMED_GAMES),
            _chosen("learner", learners, LEARNERS),
            inputs.whole("seeds", seeds, 1, 1_000),
            inputs.whole("steps", steps, 1, 10**10),
        )
    )
    store = store_of(out, "baselines")
    with store.locked("baselines") as listed:
        if missing := [cell for cell in cells if not store.is_done(cell.id)]:
            require_learn()
        wanted = [cell.id for cell in cells]
        store.write_index(Index("baselines", list(dict.fromkeys([*listed, *wanted]))))
        scorer_of = cache(lambda name: Scorer(Game(**named_keys(name)), 0, None, 0))
        try:
            with progress("Baselines", len(missing)) as advance:
                for cell in missing:
                    rows = _run(scorer_of(cell.settings["game"]), cell.settings)
                    store.write(*cell.done({"rows": rows}, {}))
                    advance()
        finally:
            write_table(store)
        return Baselines(pooled(store.records(wanted)), len(missing), len(cells) - len(missing))


def pooled(records: Iterable[Record]) -> list[dict[str, Any]]:
    """`Baselines.rows` for these stored runs."""
    keys, runs = ("game", "learner", "steps", "background"), defaultdict(list)
    for record in records:
        for row in record["rows"]:
            runs[tuple(row[key] for key in keys)].append(row)
    return [
        {key: rows[0][key] for key in keys}
        | {"measure": measure}
        | without_nans(dict(zip(("iqm", "low", "high"), _over_seeds(rows, measure), strict=True)))
        | {"seeds": len(rows), "best_exact": all(row["best_exact"] for row in rows)}
        for rows in runs.values()
        for measure in ("payoff", "score", "solo", "best", "tells", "told")
        if all(row[measure] is not None for row in rows)
    ]


def _over_seeds(rows: Sequence[dict[str, Any]], measure: str) -> Estimate:
    if rows[0]["learner"] != CAOS:
        return interquartile_mean([row[measure] for row in rows])
    # Nothing is trained, so the only error is a simulation's own.
    return Estimate(*(rows[0].get(measure + end, np.nan) for end in ("", "_low", "_high")))


def interquartile_mean(values: Sequence[float]) -> Estimate:
    """The mean without the lowest and highest quarters, and its percentile bootstrap interval."""
    from scipy.stats import trim_mean

    ordered = np.sort(values)
    value = float(trim_mean(ordered, 0.25))
    if len(values) < _FEWEST_SEEDS:
        return Estimate(value, np.nan, np.nan)
    resampled = np.random.default_rng(0).choice(ordered, (_RESAMPLES, len(values)))
    low, high = np.percentile(trim_mean(resampled, 0.25, axis=1), [2.5, 97.5]).tolist()
    return Estimate(value, low, high)


def _chosen(what: str, given: Sequence[str] | None, known: Sequence[str]) -> list[str]:
    names = known if given is None else [given] if isinstance(given, str) else given
    if not (chosen := [inputs.one_of(what, name, known) for name in inputs.listed(what, names)]):
        raise CaosError(f"choose at least one {what} of {', '.join(known)}")
    return list(dict.fromkeys(chosen))


def _cells(games: list[str], learners: list[str], seeds: int, steps: int) -> Iterator[Cell]:
    versions = {"versions": [SCORE_VERSION, BASELINES_VERSION]}
    for game in games:
        yield Cell({"game": game, "learner": CAOS, "steps": 0, "seed": 0} | versions)
        for learner in learners:
            for seed in range(seeds):
                yield Cell(
                    {"game": game, "learner": learner, "steps": steps, "seed": seed} | versions
                )


def _run(scorer: Scorer, settings: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each background. Each seed has its own luck, so the bootstrap covers that too."""
    from caos_agents.experiments.comparisons import learners

    game, name, seed = scorer.game, settings["learner"], settings["seed"]
    train = dict(zip(LEARNERS, (learners.among_caos, learners.self_play), strict=True))
    policy = game.compliant if name == CAOS else train[name](game, settings["steps"], seed)
    copies = [policy] * game.settings.agents
    rows = scorer.score(copies, name, seed, Effort.of("none"))["rows"]
    tags = {key: settings[key] for key in ("game", "learner", "steps", "seed")}
    return [tags | without_nans(row) for row in rows if row.pop("policy") == name]
