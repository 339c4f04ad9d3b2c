"""Stores a score or a tournament beside whatever else a folder holds, and draws it."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from caos_agents import files
from caos_agents.comparing import Tournament, score_to_dict
from caos_agents.comparing.payoff_table import profile_rows
from caos_agents.experiments.cells import Cell
from caos_agents.experiments.results import write_table
from caos_agents.experiments.store import Index, Store
from caos_agents.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def store_of(folder: PathLike, kind: str) -> Store:
    """Where one of the `COMPARISONS` goes. It is created, or refused if it can't be written."""
    store = Store(Store(folder).folder / kind)
    with store.locked(kind):
        return store


def save_score(folder: PathLike, table: "pd.DataFrame") -> Path:
    """Add a score to the folder's, in place of any for the same game, name and seat.

    Returns the path of its picture.
    """
    from caos_agents.experiments.figures import saving, scores, style

    document, store = score_to_dict(table), store_of(folder, "score")
    cell = Cell({key: document[key] for key in ("game", "policy", "seat")})
    tags = {"game": document["setting"], "seat": document["seat"], "scored": document["policy"]}
    rows = [tags | row for row in document["rows"]]
    with store.locked("score") as listed:
        store.write(*cell.done({"score": document, "rows": rows}, {}))
        store.write_index(Index("score", list(dict.fromkeys([*listed, cell.id]))))
        write_table(store)
        with style.styled():
            saving.save(scores.score(document), store.folder / "score")
    return store.folder / "score.png"


def save_tournament(folder: PathLike, tournament: Tournament) -> Path:
    """Make it the folder's tournament, with its exports. Returns the path of its picture."""
    from caos_agents.experiments.figures import populations, saving, style

    document, store = tournament.to_dict(), store_of(folder, "tournament")
    cell = Cell({key: document[key] for key in ("game", "policies", "seed", "episodes")})
    arrays = io.BytesIO()
    np.savez(arrays, payoffs=tournament.payoff_tables(), policies=tournament.policies)
    with store.locked("tournament"):
        store.write(*cell.done({"tournament": document, "rows": profile_rows(document)}, {}))
        store.write_index(Index("tournament", [cell.id]))
        write_table(store)
        files.write_atomically(store.folder / "tournament.nfg", tournament.to_nfg())
        files.write_atomically(store.folder / "tournament.npz", arrays.getvalue())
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
