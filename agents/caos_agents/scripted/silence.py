"""When a variant of CAOS is silent for good, proved from its rules and never assumed.

The rules are run for one round on inputs that are unknown, but for who is out of her coalition. If
they then surely send those agents nothing, and surely keep them out, that holds in every round.
"""

import copy
import sys
from types import FrameType
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from caos_agents.scripted.policy import Mechanism, Memory
from caos_agents.scripted.recording import Record, RecordingView
from caos_agents.scripted.unknowns import Unknown
from caos_agents.support.ownership import our_names, overridden
from caos_env import Phase, Settings, View, rules
from caos_env.arrays import Bools

#: The shape of a row of each field of a memory.
Layout: TypeAlias = dict[str, Any]

#: Each phase's rule, and the field of the view that then holds its answer.
_MESSAGES = (
    (Phase.SHOW, "show_to", "showed_to"),
    (Phase.TELL, "tell_to", "told_to"),
    (Phase.RELAY, "relay_to", "relayed_to"),
)
#: With more, a row for each agent whom she may drop takes too long, and only leaving is tried.
_MOST_AGENTS = 64
#: What the built-in deviators add to the memory that they share with the mechanism.
_DEVIATORS_FIELDS = ("_struck", "_gone", "_claim")


class Silence(NamedTuple):
    """The first round from which each promise holds. One past the horizon means never."""

    #: Once she has left, she sends nothing, stays out, and raises no alarm that tells of a reward.
    after_leaving: int
    #: She sends nothing to an agent whom she has dropped, and never takes him back.
    to_outsiders: int
    #: The rule that keeps `after_leaving` from being 1, or "".
    obstacle: str
    #: Both hold for memories of this layout. A rule could tell the round by a field that grows.
    layout: Layout


def layout(memory: Memory) -> Layout:
    """Which fields a memory has, and their shapes."""
    return {
        name: layout(part) if isinstance(part, Memory) else getattr(part, "shape", ())[1:]
        for name, part in vars(memory).items()
        if name not in _DEVIATORS_FIELDS
    }


def raises_alarms(mechanism: Mechanism, settings: Settings) -> bool:
    """Whether she reports the departures that she knows of, as in SP-CAOS."""
    return settings.reports and "knows_of_departure" in our_names(type(mechanism))


def proved_silence(mechanism: Mechanism, settings: Settings, seat: int) -> Silence:
    """Work back from the last round. Rules that never read the round need only one run."""
    holds, firsts, obstacle = np.ones(2, np.bool_), np.full(2, settings.horizon + 1), ""
    for round in range(settings.horizon, 0, -1):
        trial = _Trial(mechanism, settings, seat, round)
        holds &= trial.run()
        read_the_round = "view.round" in trial.record.fields
        firsts[holds] = round if read_the_round else 1
        obstacle = obstacle or trial.obstacle
        if not (holds.any() and read_the_round):
            break
    after_leaving, to_outsiders = firsts.tolist()
    return Silence(after_leaving, to_outsiders, obstacle, trial.layout)


class UnknownView(RecordingView):
    """Any view that the seat can have. The checks of the contract let a call on one pass."""


class _Trial:
    """One round. In row 0 she has left, and in each later row she has dropped one other agent."""

    def __init__(self, mechanism: Mechanism, settings: Settings, seat: int, round: int) -> None:
        agents = np.arange(settings.agents)
        self._drops_each = settings.agents <= _MOST_AGENTS
        dropped = np.delete(agents, seat) if self._drops_each else agents[:0]
        self._out = np.vstack([agents >= 0, agents == dropped[:, None]])
        self._mechanism, self._round = copy.copy(mechanism), round
        self._broken, self._rule = np.zeros_like(self._out), "start"
        self._alarms = raises_alarms(mechanism, settings)
        self._seen = _any_view(settings, seat, len(self._out))
        self._memory = mechanism.start(seat, len(self._out)).map(cast(Any, Unknown))
        self._memory.coalition = Unknown(~self._out, self._out)
        self.record, self.layout, self.obstacle = Record(), layout(self._memory), ""

    def run(self) -> Bools:
        """Whether each promise of `Silence` is kept. A rule that can't be followed keeps none."""
        debugger = sys.gettrace()
        sys.settrace(self._trace)
        try:
            with np.errstate(all="ignore"):
                self._play()
        except Exception:
            self._break(True)
        finally:
            sys.settrace(debugger)
        return np.array([not self._broken[0].any(), self._drops_each and not self._broken.any()])

    def _play(self) -> None:
        seen, settings = self._seen, self._seen.settings
        for phase, rule, sent_to in _MESSAGES:
            if phase in settings.phases:
                sent = self._ask(rule, self._round, phase) & seen.others
                self._must_be_out(sent)
                vars(seen)[sent_to] = sent.frozen()
        opening = self._round + 1, settings.phases[0]
        if self._alarms:
            # With nobody in her coalition and nobody to tell, it reads only who sent her something.
            self._must_be_out(Unknown.of(self._memory.coalition))
            self._ask("complied", *opening)
            self._must_be_out(Unknown.of(self._memory.coalition))
            self._must_be_out(self._ask("tell_to", *opening) & seen.others)
            self._must_be_out(Unknown.of(self._memory.coalition))
        self._ask("pool_from", *opening)
        self._add_to_pool()
        self._must_be_out(self._ask("carry_on_with", *opening))

    def _ask(self, rule: str, round: int, phase: Phase) -> Unknown:
        """A rule's answer. It must leave the memory's layout, and SP-CAOS's alarm, as they were."""
        self._rule, memory = rule, self._memory
        self._seen.round, self._seen.phase = round, phase
        view = UnknownView(self._seen, self.record).replace(
            others=self._seen.others, posterior_means=self._seen.posterior_means
        )
        alarmed = memory.departure.frozen() if self._alarms else None
        answer = Unknown.of(getattr(self._mechanism, rule)(view, memory))
        self._break(layout(memory) != self.layout)
        self._break(alarmed is not None and memory.departure is not alarmed)
        return answer

    def _add_to_pool(self) -> None:
        """The round's rewards are added in place, to whatever a rule has made of the pool."""
        for name in ("pulls", "totals"):
            counts = Unknown.of(getattr(self._memory, name))
            counts.known[...] = False
            setattr(self._memory, name, counts)

    def _must_be_out(self, agents: Unknown) -> None:
        self._break(self._out & agents.possibly(True))

    def _break(self, where: Bools | bool) -> None:
        self._broken |= where
        if self._broken[0].any():
            self.obstacle = self.obstacle or self._rule

    def _trace(self, frame: FrameType, event: str, detail: Any) -> Any:
        """A rule that catches an error has gone a way that it may never go in play."""
        if event == "exception" and detail[0] not in (StopIteration, GeneratorExit):
            self._rule = (overridden(self._mechanism, frame.f_code.co_name) or [self._rule])[0]
            self._break(True)
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        return None if package in ("caos_agents", "caos_env", "numpy") else self._trace


def _any_view(settings: Settings, seat: int, rows: int) -> View:
    """Its fields are frozen, since a rule that writes to its view can't be followed."""
    state = rules.initial_state(rows, 1, settings.agents, settings.tally)
    view = View(settings, state, seat, 1, Phase.ACT, np.full(rows, 0.5))
    values = {name: each[:, 0] for name, each in state._asdict().items()}
    values |= {"draws": view.draws, "coins": view.draws, "posterior_means": state.pulls[:, 0] + 0.5}
    fields: dict[str, Any] = {name: Unknown(each).frozen() for name, each in values.items()}
    fields["others"] = Unknown(view.others, True).frozen()
    return view.replace(**fields)
