"""Stores a single audit as a sweep's cell is stored, so that one report serves both."""

from collections.abc import Sequence

from caos_agents.audit import Audit
from caos_agents.experiments.cells import Cell
from caos_agents.experiments.results import write_table
from caos_agents.experiments.running.measuring import game_values, measure
from caos_agents.experiments.running.usercode import UserCode
from caos_agents.experiments.store import Index, Store, digest
from caos_agents.files import PathLike
from caos_env import CaosError


def check_folder(folder: PathLike) -> None:
    """Create the folder for an audit, or refuse it as `save_audit` would."""
    with Store(folder).locked("audit"):
        pass


def save_audit(folder: PathLike, audits: Audit | Sequence[Audit]) -> None:
    """Store audits of one game's seats, with their learned policies.

    They become the folder's results. An earlier audit's cell and policies stay where they are.
    """
    audits = [audits] if isinstance(audits, Audit) else list(audits)
    if len({(audit.game, audit.seed) for audit in audits}) != 1:
        raise CaosError("a folder takes the audits of one game and seed; for more, use sweep()")
    seats = [seat for audit in audits for seat in audit.seats]
    if len(set(seats)) < len(seats):
        raise CaosError("a folder takes one audit of each seat, alone or in a pact")
    game, store = audits[0].game, Store(folder)
    settings = UserCode().settings(game, {}) | {"seed": audits[0].seed}
    # An audit doesn't keep its options, so what it found stands in for them in the cell's name.
    cell = Cell(settings | {"findings": digest([audit.to_dict() for audit in audits])})
    values = game_values(game, audits[0].seed, audited=True)
    with store.locked("audit"):
        store.write(*measure(cell, game, audits, values))
        store.write_index(Index("audit", [cell.id]))
        write_table(store)
