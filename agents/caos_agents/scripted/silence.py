"""When a variant of CAOS is silent for good, proved from its rules and never assumed.

The rules are run for one round on inputs that are unknown, but for who is out of her coalition. If
they then surely send those agents nothing, and surely keep them out, that holds in every round.
"""

import copy
import sys
from types import FrameType
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from caos_agents.scripted.unknowns import Unknown
from caos_env import Phase, View, rules
from caos_env.arrays import Bools

if TYPE_CHECKING:
    from caos_agents.scripted.caos import Caos

#: Each phase's rule, and the field of the view that then holds its answer.
_MESSAGES = (
    (Phase.SHOW, "show_to", "showed_to"),
    (Phase.TELL, "tell_to", "told_to"),
    (Phase.RELAY, "relay_to", "relayed_to"),
)


class Silence(NamedTuple):
    """The first round from which each promise holds. One past the horizon means never."""

    #: Once she has left, she sends nothing and stays out.
    after_leaving: int
    #: She sends nothing to an agent whom she has dropped, and never takes him back.
    to_outsiders: int


def proved_silence(mechanism: "Caos", seat: int) -> Silence:
    """Work back from the last round. Rules that never read the round need only one run."""
    horizon = mechanism.settings.horizon
    holds, firsts = np.ones(2, np.bool_), np.full(2, horizon + 1)
    for round in range(horizon, 0, -1):
        trial = _Trial(mechanism, seat, round)
        holds &= trial.run()
        firsts[holds] = round if trial.view.round_was_read else 1
        if not (holds.any() and trial.view.round_was_read):
            break
    return Silence(*firsts.tolist())


class _UnknownView(View):
    """Any view that the seat can have."""

    round_was_read = False

    def __init__(self, mechanism: "Caos", seat: int, round: int, rows: int) -> None:
        settings = mechanism.settings
        state = rules.initial_state(rows, 1, settings.agents, settings.tally)
        super().__init__(settings, state, seat, round, Phase.ACT, cast(Any, Unknown([0.5] * rows)))
        vars(self).update({name: Unknown(each[:, 0]) for name, each in state._asdict().items()})
        vars(self).update(posterior_means=Unknown(state.totals[:, 0] + 0.5))
        vars(self).update(others=Unknown(self.others, True))
        for field in vars(self).values():
            _freeze(field)

    @property
    def round(self) -> int:
        self.round_was_read = True
        return self._round

    @round.setter
    def round(self, round: int) -> None:
        self._round = round


def _freeze(field: Any) -> Any:
    """In play each phase has a new view, so a rule that writes to this one can't be followed."""
    if isinstance(field, Unknown):
        field.known.flags.writeable = False
    return field


class _Trial:
    """One round. In row 0 she has left, and in each later row she has dropped one other agent."""

    def __init__(self, mechanism: "Caos", seat: int, round: int) -> None:
        agents = np.arange(mechanism.settings.agents)
        self._out = np.vstack([agents >= 0, agents == np.delete(agents, seat)[:, None]])
        self._mechanism, self._seat, self._round = copy.copy(mechanism), seat, round
        self._broken = np.zeros_like(self._out)
        self.view = _UnknownView(mechanism, seat, round, len(self._out))

    def run(self) -> Bools:
        """Whether each promise of `Silence` is kept. A rule that can't be followed keeps none."""
        debugger = sys.gettrace()
        sys.settrace(self._trace)
        try:
            with np.errstate(all="ignore"):
                self._play()
        except Exception:
            self._broken[:] = True
        finally:
            sys.settrace(debugger)
        return np.array([not self._broken[0].any(), not self._broken.any()])

    def _trace(self, frame: FrameType, event: str, detail: Any) -> Any:
        """A rule that catches an error has gone a way that it may never go in play."""
        if event == "exception" and detail[0] not in (StopIteration, GeneratorExit):
            self._broken[:] = True
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        return None if package in ("caos_agents", "caos_env", "numpy") else self._trace

    def _play(self) -> None:
        mechanism, view, settings = self._mechanism, self.view, self.view.settings
        memory = mechanism.start(self._seat, len(self._out)).map(cast(Any, Unknown))
        memory.coalition = Unknown(~self._out, self._out)
        for phase, rule, record in _MESSAGES:
            if phase in settings.phases:
                view.phase = phase
                sent = getattr(mechanism, rule)(view, memory) & view.others
                self._must_be_out(sent)
                vars(view)[record] = _freeze(sent)
        view.round, view.phase = self._round + 1, settings.phases[0]
        mechanism.pool_from(view, memory)
        self._must_be_out(mechanism.carry_on_with(view, memory))

    def _must_be_out(self, agents: Any) -> None:
        self._broken |= self._out & ~Unknown.of(agents).surely(False)
