"""The base classes of the plain form. Each is a batched policy that asks its plain rules."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from caos_agents.contract.asking.calls import in_rows
from caos_agents.contract.asking.guard import TURN
from caos_agents.plain.answers import AGENTS, ARM, CLAIM, FLAG, AnswerType
from caos_agents.plain.asking import Asker
from caos_agents.plain.remembering import Remembered
from caos_agents.plain.situation import PlainMemory, PlainView
from caos_agents.scripted import Caos, Deviator, Mechanism, Memory, Policy
from caos_agents.support.ownership import unchecked
from caos_env import Move, Phase, Settings, View
from caos_env.arrays import Bools, Floats, Ints
from caos_env.support.blame import is_ours

#: Each phase's rule, and the form of its answer.
_STEPS = {
    Phase.REPORT: ("raises_alarm", FLAG),
    Phase.ACT: ("pull", ARM),
    Phase.SHOW: ("show", AGENTS),
    Phase.TELL: ("tell", AGENTS),
    Phase.RELAY: ("relay", AGENTS),
}
#: The batched rule of `Caos` that each plain one stands for.
_BATCHED = {
    "show": "show_to",
    "tell": "tell_to",
    "relay": "relay_to",
    "pool": "pool_from",
    "compliers": "complied",
    "carry_on": "carry_on_with",
    "raises_alarm": "alarm",
}


class _Plain(Policy):
    """What the three forms share."""

    #: The numbers with which her rules compare `view.draw`.
    thresholds: Sequence[float] = ()
    #: The same for `view.coin`.
    coin_thresholds: Sequence[float] = ()

    _plain_rules = ("begin", "pull", "claim", *_BATCHED)
    _field = "remembered"

    def begin(self, memory: PlainMemory) -> None:
        """Give a first value to each attribute that she will remember."""

    def coin_cuts(self, view: View, memory: Memory) -> Floats:
        return np.hstack([self._asker.cuts("coin", view), super().coin_cuts(view, memory)])

    def _overrides(self, rule: str) -> bool:
        """A rule of ours under another's name, as in `tell = PlainCaos.show`, is an override."""
        function = getattr(getattr(self, rule), "__func__", None)
        form = PlainCaos if isinstance(self, Caos) else PlainDeviator
        return function is not vars(form)[rule] or not is_ours(function)

    @property
    def _asker(self) -> Asker:
        """A checked copy shares its original's answers. Any other copy may have other settings."""
        policy = unchecked(self)
        with TURN:
            asker: Asker | None = vars(policy).get("_caos_asker")
            if asker is None or asker.policy is not policy:
                pooled = isinstance(getattr(policy, "compliant", policy), Caos)
                remembered = asker.remembered if asker else Remembered()
                asker = vars(policy)["_caos_asker"] = Asker(policy, self._field, pooled, remembered)
        return asker


def recalled(policy: Policy, memory: Memory, episode: int = 0) -> dict[str, Any]:
    """What a policy in the plain form remembers in one episode, by name. Others give {}."""
    if not isinstance(policy, _Plain):
        return {}
    return policy._asker.remembered.values(int(getattr(memory, policy._field)[episode]))


class PlainCaos(_Plain, Caos):
    """A variant of CAOS. Override the rules that it changes; `super()` gives CAOS's answer.

    Every rule is asked in every round, also once she has left and her coalition is empty.
    """

    def show(self, view: PlainView, memory: PlainMemory) -> set[int]:
        """Whom she shows her arm: the coalition."""
        return _usual(view, "show")

    def tell(self, view: PlainView, memory: PlainMemory) -> set[int]:
        """Whom she tells her reward: the members who showed her the right arm."""
        return _usual(view, "tell")

    def relay(self, view: PlainView, memory: PlainMemory) -> set[int]:
        """To whom she relays, where that is a step of its own: those whom she told."""
        return _usual(view, "relay")

    def pool(self, view: PlainView, memory: PlainMemory) -> set[int]:
        """Whose rewards she pools: her own, and those told or relayed by agents whom she told."""
        return _usual(view, "pool")

    def compliers(self, view: PlainView, memory: PlainMemory) -> set[int]:
        """She, and the members who showed the right arm, told its reward and, if due, relayed."""
        if view.phase is Phase.REPORT and view.round == 1:  # Nobody has yet had a thing to do.
            return {view.seat, *memory.coalition}
        return _usual(view, "compliers")

    def carry_on(self, view: PlainView, memory: PlainMemory) -> set[int]:
        """The next round's members, herself among them: all if all complied, and else nobody."""
        if not self._overrides("compliers"):
            return _usual(view, "carry_on")
        members = set(memory.coalition)
        return members if members and members <= set(self.compliers(view, memory)) else set()

    def raises_alarm(self, view: PlainView, memory: PlainMemory) -> bool:
        """Whether she raises the alarm, in a game with reports: never."""
        return bool(view._row["usual.raises_alarm"])

    def show_to(self, view: View, memory: Memory) -> Bools:
        return self._rule("show", view, memory)

    def tell_to(self, view: View, memory: Memory) -> Bools:
        return self._rule("tell", view, memory)

    def relay_to(self, view: View, memory: Memory) -> Bools:
        return self._rule("relay", view, memory)

    def pool_from(self, view: View, memory: Memory) -> Bools:
        return self._rule("pool", view, memory)

    def complied(self, view: View, memory: Memory) -> Bools:
        return self._rule("compliers", view, memory)

    def carry_on_with(self, view: View, memory: Memory) -> Bools:
        return self._rule("carry_on", view, memory)

    def alarm(self, view: View, memory: Memory) -> Bools:
        return self._rule("raises_alarm", view, memory, FLAG)

    def start(self, seat: int, episodes: int) -> Memory:
        return self._asker.start(super().start(seat, episodes), episodes)

    def cuts(self, view: View, memory: Memory) -> Floats:
        # Who carries on may depend on the draw, and the team's cuts on who carries on.
        own = self._asker.cuts("draw", view)
        lows = [view.replace(draws=np.full(view.episodes, x)) for x in (0.0, *own[0])]
        team = super().cuts
        return np.hstack([own, *(team(each, memory) for each in lows)])

    def _silent_with(self, view: View, memory: Memory, rows: Ints) -> Bools:
        if not self._is_all_plain():
            return super()._silent_with(view, memory, rows)
        return self._stays_silent(view.settings, view.seat, memory.remembered[rows])[0]

    def _unproved_rule(self, settings: Settings, seat: int) -> str:
        batched = super()._unproved_rule(settings, seat)
        if not (batched and self._is_all_plain()):
            return batched
        return self._stays_silent(settings, seat, self.start(seat, 1).remembered)[1]

    def _stays_silent(self, settings: Settings, seat: int, remembered: Ints) -> tuple[Bools, str]:
        judges = "carry_on" if self._overrides("carry_on") else "compliers"
        messages = [_STEPS[phase][0] for phase in settings.phases if phase > Phase.ACT]
        rules = list(filter(self._overrides, [*messages, "pool", judges]))
        return self._asker.stays_silent(rules, settings, seat, remembered)

    def _is_all_plain(self) -> bool:
        """Whether each rule is either a plain one or that of `Caos` itself."""
        kind, names = type(self), set(_BATCHED.values())
        others = (vars(each) for each in kind.__mro__ if each not in (PlainCaos, Caos))
        return all(map(names.isdisjoint, (vars(unchecked(self)), *others)))

    def _rule(self, rule: str, view: View, memory: Memory, form: AnswerType = AGENTS) -> Bools:
        usual: dict[str, Callable[[], Bools]] = {
            f"usual.{plain}": partial(getattr(super(PlainCaos, self), batched), view, memory)
            for plain, batched in _BATCHED.items()
        }
        if not self._overrides(rule):
            return usual[f"usual.{rule}"]()
        answer: Bools = self._asker.ask(rule, form, view, memory, usual)
        return answer


def _usual(view: PlainView, rule: str) -> set[int]:
    """CAOS's own answer, which is worked out for the whole batch."""
    agents: set[int] = AGENTS.plain(view._row[f"usual.{rule}"])
    return agents


class PlainMechanism(_Plain, Mechanism):
    """A mechanism from scratch. Define `pull`, and a rule for each message that she sends."""

    @abstractmethod
    def pull(self, view: PlainView, memory: PlainMemory) -> int:
        """Her arm. The view still holds last round's messages."""

    def show(self, view: PlainView, memory: PlainMemory) -> Iterable[int]:
        """Whom she shows her arm: nobody."""
        return set()

    def tell(self, view: PlainView, memory: PlainMemory) -> Iterable[int]:
        """Whom she tells her reward: nobody."""
        return set()

    def relay(self, view: PlainView, memory: PlainMemory) -> Iterable[int]:
        """To whom she relays, where that is a step of its own: nobody."""
        return set()

    def raises_alarm(self, view: PlainView, memory: PlainMemory) -> bool:
        """Whether she raises the alarm, in a game with reports: never."""
        return False

    def start(self, seat: int, episodes: int) -> Memory:
        return self._asker.start(Memory(), episodes)

    def act(self, view: View, memory: Memory) -> Move:
        answer = self._asker.ask(*_STEPS[view.phase], view, memory, {})
        return Move.send(answer) if view.phase > Phase.ACT else Move(answer)

    def cuts(self, view: View, memory: Memory) -> Floats:
        return self._asker.cuts("draw", view)


class PlainDeviator(_Plain, Deviator):
    """A cheat. Each rule is handed what is `due` under the mechanism, and by default does that."""

    # The mechanism, whose memory she shares, may be a plain one too.
    _field = "remembered_by_deviator"

    def __init__(self, compliant: Mechanism) -> None:
        super().__init__(compliant)
        self.settings = self.planner.settings

    def pull(self, view: PlainView, memory: PlainMemory, due: int) -> int:
        """Her arm."""
        return due

    def show(self, view: PlainView, memory: PlainMemory, due: set[int]) -> Iterable[int]:
        """Whom she shows her arm."""
        return due

    def tell(self, view: PlainView, memory: PlainMemory, due: set[int]) -> Iterable[int]:
        """Whom she tells her reward."""
        return due

    def relay(self, view: PlainView, memory: PlainMemory, due: set[int]) -> Iterable[int]:
        """To whom she relays, where that is a step of its own."""
        return due

    def raises_alarm(self, view: PlainView, memory: PlainMemory, due: bool) -> bool:
        """Whether she raises the alarm, in a game with reports."""
        return due

    def claim(self, view: PlainView, memory: PlainMemory) -> tuple[int, int] | None:
        """The false `(arm, reward)` that she shows or tells, or None for the truth."""
        return None

    def start(self, seat: int, episodes: int) -> Memory:
        return self._asker.start(super().start(seat, episodes), episodes)

    def deviate(self, view: View, memory: Memory, move: Move) -> Move:
        rule, form = _STEPS[view.phase]
        choice: Any
        choice, recipients = in_rows(move, view)
        if self._overrides(rule):
            due = recipients & view.others if form is AGENTS else choice
            answer = self._asker.ask(rule, form, view, memory, {"due": lambda: due})
            choice, recipients = (choice, answer) if form is AGENTS else (answer, recipients)
        if view.phase in (Phase.SHOW, Phase.TELL) and self._overrides("claim"):
            choice = self._asker.ask("claim", CLAIM, view, memory, {})
        return Move(choice, recipients)

    def cuts(self, view: View, memory: Memory) -> Floats:
        return np.hstack([self._asker.cuts("draw", view), super().cuts(view, memory)])
