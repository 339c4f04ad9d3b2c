"""Stores a score or a tournament beside whatever else a folder holds, and draws it."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from caos_agents import files
from caos_agents.admission import unused_name
from caos_agents.comparing import Tournament, score_to_dict
from caos_agents.comparing.payoff_table import profile_rows
from caos_agents.experiments.cells import Cell
from caos_agents.experiments.results import write_table
from caos_agents.experiments.store import MAX_FILE_BYTES, Record, Store, digest
from caos_agents.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def store_of(folder: PathLike, kind: str) -> Store:
    """Where one of the `COMPARISONS` goes. It is created, or refused if it can't be written."""
    store = Store(Store(folder).folder / kind)
    store.check(kind)
    return store


def save_score(folder: PathLike, table: "pd.DataFrame", name: str | None = None) -> Path:
    """Add a score to the folder's, under `name` or its own. Returns the path of its picture.

    If another score of that game and seat has the name, this one is listed as `name#2`.
    """
    from caos_agents.experiments.figures import saving, scores, style

    document, store = score_to_dict(table), store_of(folder, "score")
    name = document["policy"] if name is None else str(name)
    place = {key: document[key] for key in ("game", "seat")}
    cell = Cell(place | {"policy": name, "findings": digest(document)})
    with store.locked("score") as listed:
        names = {
            record["id"]: record["score"]["policy"]
            for record in store.records(listed)
            if digest({key: record[key] for key in place}) == digest(place)
        }
        document = _renamed(document, names.get(cell.id) or unused_name(name, names.values()))
        tags = {"game": document["setting"], "seat": place["seat"], "scored": document["policy"]}
        rows = [tags | row for row in document["rows"]]
        store.add("score", *cell.done({"score": document, "rows": rows}, {}))
        write_table(store)
        with style.styled():
            saving.save(scores.score(document), store.folder / "score")
    return store.folder / "score.png"


def _renamed(score: Record, name: str) -> Record:
    def own(part: Record) -> Record:
        return part | {k: name for k in ("policy", "best_by") if part.get(k) == score["policy"]}

    return own(score) | {"rows": list(map(own, score["rows"]))}


def save_tournament(folder: PathLike, tournament: Tournament) -> Path:
    """Add a tournament to the folder's, with its exports. Returns the path of its picture.

    The exports of the one before move to `earlier/`, where they are named after its cell.
    """
    from caos_agents.experiments.figures import populations, saving, style

    document, store = tournament.to_dict(), store_of(folder, "tournament")
    settings = {key: document[key] for key in ("game", "policies", "seed", "episodes")}
    cell = Cell(settings | {"findings": digest(document)})
    arrays = io.BytesIO()
    np.savez(arrays, payoffs=tournament.payoff_tables(), policies=tournament.policies)
    exports: dict[str, str | bytes] = {"nfg": tournament.to_nfg(), "npz": arrays.getvalue()}
    outcome = cell.done({"tournament": document, "rows": profile_rows(document)}, {})
    with store.locked("tournament") as listed:
        store.add("tournament", *outcome)
        write_table(store)
        for suffix, content in exports.items():
            path = store.folder / f"tournament.{suffix}"
            if listed and listed[-1] != cell.id and path.is_file():
                earlier = files.make_folder(store.folder / "earlier") / f"{listed[-1]}.{suffix}"
                files.write_atomically(earlier, files.read_bytes(path, MAX_FILE_BYTES))
            files.write_atomically(path, content)
        with style.styled():
            saving.save(populations.tournament(document), store.folder / "tournament")
    return store.folder / "tournament.png"


def score_figure(table: "pd.DataFrame") -> "Figure":
    """The picture of what `score` returned."""
    from caos_agents.experiments.figures import scores, style

    with style.styled():
        return scores.score(score_to_dict(table)).figure


def tournament_figure(tournament: Tournament) -> "Figure":
    """Who invades whom, and where a population goes: on a simplex, if there are three policies."""
    from caos_agents.experiments.figures import populations, style

    with style.styled():
        return populations.tournament(tournament.to_dict()).figure
