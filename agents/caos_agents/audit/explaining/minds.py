"""One episode from the inside: what each agent believes, and where some depart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from caos_agents.audit.explaining.words import Deed, evidence, marked
from caos_agents.plain.policies import recalled
from caos_agents.scripted import Mechanism, Memory, Policy, Table
from caos_agents.scripted.departures import difference
from caos_env import History, Move, Phase, Settings, View
from caos_env.chance import checked_seed
from caos_env.support.words import listing

#: What every variant of CAOS remembers, and the numbers that stand for a plain form's values.
_USUAL = ("coalition", "arms", "pulls", "totals", "team", "remembered", "remembered_by_deviator")
#: A longer array, such as a network's state, would say nothing to a reader.
_MOST_NUMBERS, _MOST_LETTERS = 16, 120


class Mind(NamedTuple):
    """What an agent believes as she pulls her arm."""

    #: Every reward that she has heard, in words.
    knows: str
    #: Under a variant of CAOS: those whom she takes to be in, and the rewards that she has pooled.
    coalition: tuple[int, ...] | None
    pool: str | None
    #: Whatever else her policy remembers, by name, as Python would print it.
    memory: dict[str, str]

    def __str__(self) -> str:
        if self.coalition:
            members = listing(self.coalition, last=", ")
            parts = [f"coalition {members}", f"pool {self.pool or 'empty'}"]
        else:
            parts = ["no coalition"] * (self.coalition is not None)
            parts.append(f"knows {self.knows or 'nothing'}")
        return "; ".join([*parts, *(f"{name} = {value}" for name, value in self.memory.items())])


@dataclass
class Inside:
    """An episode, with a list for each round: of the agents' minds, and of the departures."""

    history: History
    minds: list[list[Mind]] = field(default_factory=list)
    deeds: list[list[Deed]] = field(default_factory=list)


def inside(
    settings: Settings, policies: Sequence[Policy], seed: int, due: Mapping[int, Policy]
) -> Inside:
    """Play one episode. The seats in `due` depart wherever those policies would move otherwise."""
    episode = Inside(History(settings, checked_seed(seed)))
    table = Table(settings, policies, [episode.history.seed])
    shadows = {seat: policy.start(seat, 1) for seat, policy in due.items()}
    while not table.batch.done:
        table.decide()
        if table.batch.phase is settings.phases[0]:
            episode.deeds.append([])
        if table.batch.phase is Phase.ACT:
            episode.minds.append([_mind(*seated) for seated in table.seated().values()])
        for seat, policy in due.items():
            view = table.batch.view(seat)
            episode.deeds[-1] += _deeds(view, table.move(seat), policy.act(view, shadows[seat]))
        table.batch.step(table.moves)
        episode.history.moves.append(table.moves)
    return episode


def _deeds(view: View, did: Move, asked: Move) -> list[Deed]:
    if not difference(view, did, asked).departed[0]:
        return []

    def plain(move: Move) -> tuple[int, tuple[int, ...]]:
        sent = view.others & move.recipients & (view.phase > Phase.ACT)
        return int(np.ravel(move.choice)[0]), marked(sent[0])

    return [Deed(view.seat, view.phase, *plain(asked), *plain(did))]


def _mind(policy: Policy, view: View, memory: Memory) -> Mind:
    kept, knows = vars(memory), evidence(view.settings, view.pulls[0], view.totals[0])
    if not kept.keys() >= {"coalition", "pulls", "totals"}:
        # A search's or a network's memory is book-keeping, and no belief.
        own = _own(policy, memory) if isinstance(policy, Mechanism) else {}
        return Mind(knows, None, None, own)
    pool = evidence(view.settings, memory.pulls[0], memory.totals[0])
    return Mind(knows, marked(memory.coalition[0]), pool, _own(policy, memory))


def _own(policy: Policy, memory: Memory) -> dict[str, str]:
    values: dict[str, Any] = {
        name: part[0].tolist()
        for name, part in vars(memory).items()
        if isinstance(part, np.ndarray) and part.size <= _MOST_NUMBERS
        if name not in _USUAL and not name.startswith("_")
    }
    values |= recalled(policy, memory)
    return {name: _short(repr(_thawed(value))) for name, value in values.items()}


def _thawed(value: object) -> object:
    return set(value) if isinstance(value, frozenset) else value


def _short(text: str) -> str:
    return text if len(text) <= _MOST_LETTERS else f"{text[:_MOST_LETTERS]}..."
