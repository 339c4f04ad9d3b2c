"""Trains the reference learners on the named games, scores them, and pools their seeds."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from caos_agents import files
from caos_agents.audit import Estimate
from caos_agents.comparing.exploitability import Effort
from caos_agents.comparing.scoring import COPIES, SCORE_VERSION, Scorer
from caos_agents.comparing.tables import without_nans
from caos_agents.experiments.cells import Cell, Outcome
from caos_agents.experiments.comparisons.keeping import store_of
from caos_agents.experiments.results import write_table
from caos_agents.experiments.store import Index, Record, Store
from caos_agents.files import PathLike
from caos_agents.game import Game
from caos_agents.learned import require_learn
from caos_agents.learned.baselines import GAMES, LEARNERS, file_name
from caos_agents.learned.storage import MAX_POLICY_BYTES
from caos_agents.scripted import Policy
from caos_agents.support.progress import progress
from caos_env import NAMED_GAMES, CaosError
from caos_env.named import named_keys
from caos_env.support import inputs

#: Of the learners' settings, and of what is measured. A stored run of another is never reused.
BASELINES_VERSION = 2
#: It is listed as a learner with one run.
CAOS = "caos"
USUAL_SEEDS, USUAL_STEPS = 10, 200_000
_RESAMPLES = 10_000
#: With three seeds, the bootstrap's interval holds the truth only three times in four.
_FEWEST_SEEDS = 5
_TAGS, _GROUPED_BY = (
    ("game", "learner", "steps", "seed"),
    ("game", "learner", "steps", "background"),
)
#: The columns that the row among copies takes from the headline.
_HEADLINE = {
    **{f"welfare{end}": f"welfare{end}" for end in ("", "_low", "_high")},
    **{f"mean_payoff{end}": f"payoff{end}" for end in ("", "_low", "_high")},
    **{key: key for key in ("exploitability_low", "exploitability_high")},
}
_MEASURES = (
    *("payoff", "score", "solo", "best", "tells", "told"),
    *("welfare", "mean_payoff", "exploitability_low", "exploitability_high"),
)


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
    """Train and score each learner in these named games, with seeds 0, 1, ... It resumes."""
    cells = list(
        _cells(
            _chosen("game", GAMES if games is None else games, NAMED_GAMES),
            _chosen("learner", learners, LEARNERS),
            inputs.whole("seeds", seeds, 1, 1_000),
            inputs.whole("steps", steps, 1, 10**10),
        )
    )
    store = store_of(out, "baselines")
    with store.locked("baselines") as listed:
        if missing := [cell for cell in cells if not _is_stored(store, cell)]:
            require_learn()
        wanted = [cell.id for cell in cells]
        store.write_index(Index("baselines", list(dict.fromkeys([*listed, *wanted]))))
        scorer_of = cache(
            lambda name: Scorer(Game(**named_keys(name)), 0, None, 0, Effort.of("quick"))
        )
        try:
            with progress("Baselines", len(missing)) as advance:
                for cell in missing:
                    store.write(*_run(scorer_of(cell.settings["game"]), cell))
                    advance()
        finally:
            write_table(store)
        records = list(store.records(wanted))
        _keep_medians(store.folder, records)
        return Baselines(pooled(records), len(missing), len(cells) - len(missing))


def pooled(records: Iterable[Record]) -> list[dict[str, Any]]:
    """`Baselines.rows` for these stored runs."""
    return [
        dict(zip(_GROUPED_BY, group, strict=True))
        | {"measure": measure}
        | without_nans(dict(zip(("iqm", "low", "high"), _over_seeds(rows, measure), strict=True)))
        | {"seeds": len(rows), "best_exact": all(row["best_exact"] for row in rows)}
        for group, rows in _runs(records).items()
        for measure in _MEASURES
        if all(row.get(measure) is not None for row in rows)
    ]


def _runs(records: Iterable[Record]) -> dict[tuple[Any, ...], list[dict[str, Any]]]:
    """The rows of each seed. Where a folder has runs of several versions, those of the latest."""
    by_version: dict[tuple[Any, ...], dict[Any, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        for row in record["rows"]:
            group = tuple(row[key] for key in _GROUPED_BY)
            by_version[group][tuple(record["versions"])].append(row)
    return {group: rows[max(rows)] for group, rows in by_version.items()}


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


def _is_stored(store: Store, cell: Cell) -> bool:
    network = store.folder / "policies" / _network_name(cell.settings)
    return store.is_done(cell.id) and (cell.settings["learner"] == CAOS or network.is_file())


def _run(scorer: Scorer, cell: Cell) -> Outcome:
    """A row for each background. Each seed has its own luck, so the bootstrap covers that too."""
    from caos_agents.experiments.comparisons.learners import TRAINERS

    game, tags = scorer.game, {key: cell.settings[key] for key in _TAGS}
    name, seed, networks = tags["learner"], tags["seed"], {}
    policy: Policy = game.compliant
    if name != CAOS:
        policy = TRAINERS[name](game, tags["steps"], seed)
        networks[_network_name(tags)] = policy.to_bytes()
    found = scorer.score([policy] * game.settings.agents, name, seed)
    headline = {key: found["headline"][of] for key, of in _HEADLINE.items()}
    rows = [
        without_nans(tags | row | (headline if row["background"] == COPIES else {}))
        for row in found["rows"]
        if row.pop("policy") == name
    ]
    return cell.done(
        {"rows": rows} | ({} if networks else {"landmarks": found["landmarks"]}), networks
    )


def _network_name(run: Mapping[str, Any]) -> str:
    return "{game}.{learner}.{steps}.{seed}.safetensors".format_map(run)


def _keep_medians(folder: Path, records: Iterable[Record]) -> None:
    """Copy each learner's median network, by its copies' payoff. Of two, it is the lower."""
    for (game, learner, _, background), rows in _runs(records).items():
        if background == COPIES and learner != CAOS:
            median = sorted(rows, key=lambda row: row["mean_payoff"])[(len(rows) - 1) // 2]
            network = files.read_bytes(
                folder / "policies" / _network_name(median), MAX_POLICY_BYTES
            )
            medians = files.make_folder(folder / "medians")
            files.write_atomically(medians / file_name(game, learner), network)
