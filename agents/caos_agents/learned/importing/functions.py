"""Any function of a seat's inputs as a policy."""

from collections.abc import Callable
from typing import Any

from caos_agents.admission.functions.calling import Function
from caos_agents.admission.functions.policy import FunctionPolicy
from caos_agents.contract.purity import Fault
from caos_agents.learned.features.kinds import SEARCHERS, advised_of
from caos_agents.learned.features.observed import Senses
from caos_agents.scripted import Memory
from caos_env import Move, View
from caos_env.arrays import Bools, Floats, Floats32


class SeatFunction(FunctionPolicy):
    """Is shown the inputs of a `Seat`, as if it sat in its own `seat`. `form` is a `Function`'s."""

    sees_draw = False

    def __init__(
        self,
        senses: Senses,
        seat: int,
        function: Callable[..., Any],
        name: str,
        *,
        random: bool = False,
        **form: Any,
    ) -> None:
        super().__init__(Function(function, name, senses.actions, masks=senses.masks, **form))
        self._senses, self.game, self.seat = senses, senses.game, seat
        self.advised = advised_of(senses)
        if self.advised in SEARCHERS:
            self.planner = senses.game.planner
        if random:
            self.vetting.hold(Fault("luck", "as random=True says"))

    def cuts(self, view: View, memory: Memory) -> Floats:
        return self._senses.cuts(view, memory)

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        return self._senses.plays_alone(view, memory)

    def _first_memory(self, seat: int, episodes: int) -> Memory:
        own = super()._first_memory(seat, episodes)
        return Memory(**vars(self._senses.start(seat, episodes)), **vars(own))

    def _read(self, view: View, memory: Memory) -> tuple[Floats32 | None, Move]:
        seen, advice = self._senses.read(view, memory)
        if not self._senses.matters(view.round, view.phase):
            return None, advice
        if view.seat != self.seat:
            seen = seen.take(self._senses.seen_from(view.seat, self.seat), axis=1)
        return seen, advice

    def _commit(self, view: View, memory: Memory, advice: Move, answer: Move) -> Move:
        return self._senses.commit(view, memory, advice, answer)
