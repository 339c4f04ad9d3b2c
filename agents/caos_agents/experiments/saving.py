"""Stores a single audit as a sweep's cell is stored, so that one report serves both."""

from collections.abc import Sequence

from caos_agents.audit import Audit
from caos_agents.experiments.cells import Cell
from caos_agents.experiments.results import write_table
from caos_agents.experiments.running.measuring import game_values, measure
from caos_agents.experiments.running.usercode import UserCode
from caos_agents.experiments.store import Store, digest
from caos_agents.files import PathLike
from caos_env import CaosError


def check_folder(folder: PathLike) -> None:
    """Create the folder for an audit, or refuse it as `save_audit` would."""
    Store(folder).check("audit")


def save_audit(folder: PathLike, audits: Audit | Sequence[Audit]) -> None:
    """Add audits of one game's seats, with their learned policies, to the folder's results."""
    audits = [audits] if isinstance(audits, Audit) else list(audits)
    if len({(audit.game, audit.seed) for audit in audits}) != 1:
        raise CaosError("one call stores the audits of one game and seed; call it for each")
    seats = [seat for audit in audits for seat in audit.seats]
    if len(set(seats)) < len(seats):
        raise CaosError("one call stores one audit of each seat, alone or in a pact")
    game, store = audits[0].game, Store(folder)
    found = [audit.to_dict() for audit in audits]
    options = {key: found[0][key] for key in ["among"] if key in found[0]}
    settings = UserCode().settings(game, {}) | {"audit": options, "seed": audits[0].seed}
    # An audit doesn't keep its options, so what it found stands in for them in the cell's name.
    cell = Cell(settings | {"findings": digest(found)})
    outcome = measure(cell, game, audits, game_values(game, audits[0].seed, audited=True))
    with store.locked("audit"):
        store.add("audit", *outcome)
        write_table(store)
