"""A function as a policy."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NoReturn

import numpy as np

from caos_agents.admission.functions.calling import Function, Question, Reply, reset
from caos_agents.admission.functions.copies import Copies, SharedMemoryError
from caos_agents.admission.functions.vetting import FIXED_DRAW, Heard, Replies, Vetting
from caos_agents.contract import InexactError
from caos_agents.contract.asking.guard import TURN
from caos_agents.contract.purity import Fault
from caos_agents.contract.watching.hidden import is_a_fault
from caos_agents.files import PathLike
from caos_agents.scripted import Memory, Policy
from caos_agents.support.fingerprints import fingerprints, group
from caos_env import Batch, CaosError, Move, Observations, Phase, TooLargeError, View
from caos_env.arrays import Floats, Floats32
from caos_env.chance import episode_seeds

#: Before an exact search it has trial episodes of about so many steps in all, in so many rows.
_TRIAL_STEPS, _TRIAL_ROWS = 1_000, 64
#: In a simulation it has one trial episode, and another for so many that it plays.
_PLAYED_A_TRIAL = 40
#: How often a trial's agents make a random move. A grudge shows only once it has been given cause.
_TREMBLES = (0.25, 0.05, 0.5, 0.0)


@dataclass
class _Use:
    """How a function has been played, which all copies of its policy share."""

    episodes: int = 0
    seats: dict[int, None] = field(default_factory=dict)
    #: Whether the function itself has an episode that is short of its last pull.
    busy: bool = False
    #: The step that it was last asked about, and whether it has ever had several episodes at once.
    step: int = -1
    shared: bool = False


class FunctionPolicy(Policy):
    """Calls a function of the PettingZoo observation at every step.

    In an exact search, whose views have `widths`, its replies are vetted and then looked up.
    """

    #: Whether its inputs hold the public draw, and so seldom come twice.
    sees_draw = True

    def __init__(self, function: Function) -> None:
        self.function, self.made_for = function, function.actions.settings
        self.__name__, self.label = function.name, function.label
        self.vetting, self._copies, self._use = Vetting(function), Copies(function), _Use()
        self._observations = Observations(self.made_for)
        self._draw, self._fixed_draw = self._observations.parts["draw"].start, False
        self._replies = Replies(function, self.vetting, self._draw if self.sees_draw else None)
        #: By seat: how many of its actions in play were masked out, and how many there were.
        self.counts = np.zeros((self.made_for.agents, 2), np.int64)

    @property
    def why_inexact(self) -> str:
        """What has been seen against it so far."""
        return self._replies.why_inexact

    @property
    def one_by_one(self) -> bool:
        """Whether every step of every episode costs a call."""
        return self.sees_draw and not self.function.batched

    @cached_property
    def with_fixed_draw(self) -> "FunctionPolicy":
        """The same function, always shown `FIXED_DRAW`."""
        if not self.sees_draw or self._fixed_draw:
            return self
        twin = copy.copy(self)
        twin._replies = Replies(self.function, self.vetting, self._draw, for_fixed_draw=True)
        twin._fixed_draw = True
        return twin

    def save(self, path: PathLike) -> NoReturn:
        """Say why no file can hold it."""
        raise CaosError(
            f"{self.label} can't be saved: a policy's file holds no code, only the stock network "
            "of a one-seat model that takes its best action"
        )

    def start(self, seat: int, episodes: int) -> Memory:
        memory, use = self._first_memory(seat, episodes), self._use
        with TURN:
            self._replies.forget()
            use.seats[seat] = None
            use.episodes += episodes
            if use.busy or (episodes > 1 and not self.function.batched):
                self._try_out(1 + use.episodes // _PLAYED_A_TRIAL, episodes // 10)
                if self.vetting.can_be_copied:
                    memory.played_by = self._copies.begin(episodes)
                    return memory
            use.busy = True
            reset(self.function.function)
        return memory

    def act(self, view: View, memory: Memory) -> Move:
        question, advice = self._question(view, memory)
        with TURN:
            if view.widths is not None:
                reply = None if question is None else self._searched_as_cut(question)
            else:
                reply = None if question is None else self._played(question, view, memory)
                if view.round == self.made_for.horizon and view.phase is Phase.ACT:
                    self._use.busy &= hasattr(memory, "played_by")
        return Move() if reply is None else self._move(view, memory, advice, reply)

    def coin_cuts(self, view: View, memory: Memory) -> Floats:
        with TURN:
            self._ready_for_search()
            question = self._question(view, memory.copy())[0] if self.function.samples else None
            if question is None:
                return super().coin_cuts(view, memory)
            if self.function.actions.shape:
                self.vetting.refused = f"{self.label} samples factored actions"
            odds = self._searched(question).actions
        return odds[:, odds.any(axis=0)].cumsum(axis=1)

    def _first_memory(self, seat: int, episodes: int) -> Memory:
        first = self.function.first_state
        return Memory(recurrent=np.tile(first.ravel(), (episodes, 1)))

    def _read(self, view: View, memory: Memory) -> tuple[Floats32 | None, Move]:
        """Its inputs, unless it isn't asked at this step, and the move that it is advised."""
        seen = self._observations.encode(view)
        if self._fixed_draw:
            seen[:, self._draw] = FIXED_DRAW
        return seen, Move()

    def _commit(self, view: View, memory: Memory, advice: Move, answer: Move) -> Move:
        """The move that its decoded action stands for."""
        return answer

    def _question(self, view: View, memory: Memory) -> tuple[Question | None, Move]:
        seen, advice = self._read(view, memory)
        return None if seen is None else Question(seen, memory.recurrent, view.phase), advice

    def _move(
        self, view: View, memory: Memory, advice: Move, reply: Reply, count: bool = True
    ) -> Move:
        actions, memory.recurrent = reply
        if actions.dtype.kind == "f":
            actions = self.function.sampled(actions, view.coins)
        moves, masked = self.function.actions.decode_seats(view.phase, actions[:, None], view.seat)
        if count and view.widths is None:
            with TURN:
                self.counts[view.seat] += masked.sum(), view.episodes
        answer = Move(moves.choices[:, 0], moves.recipients[:, 0])
        return self._commit(view, memory, advice, answer)

    def _played(self, question: Question, view: View, memory: Memory) -> Reply:
        function, vetting, settings = self.function, self.vetting, self.made_for
        if hasattr(memory, "played_by"):
            last = (view.round, view.phase) == (settings.horizon, settings.phases[-1])
            return self._copies.ask(question, memory.played_by, last)
        use, step = self._use, (view.round - 1) * len(settings.phases)
        step += settings.phases.index(view.phase)
        use.shared |= step not in (0, use.step + 1) or (view.episodes > 1 and not function.batched)
        use.step = step
        self._require_own_memory()
        if view.episodes > 1 and not (self.sees_draw or function.batched or vetting.refused):
            # One call does for all the episodes with the same inputs, unless it tosses a coin.
            numbers, firsts = group(fingerprints(question[:2], view.episodes))
            luck = vetting.purity.watch.luck
            reply, source = luck.during(lambda: function.ask(question.take(firsts)))
            if not source:
                return Reply(reply.actions[numbers], reply.state[numbers])
            vetting.hold(Fault("luck", source))
        return function.ask(question)

    def _require_own_memory(self) -> None:
        if self._use.shared and self.vetting.remembers:
            self._use.shared = self._use.busy = False
            raise SharedMemoryError.of(self.function)

    def _searched(self, question: Question) -> Reply:
        self._ready_for_search()
        with self._half_the_calls():
            return self._replies.to(question)

    def _searched_as_cut(self, question: Question) -> Reply:
        """Probabilities are of use only if `coin_cuts` knew to split the worlds by them."""
        self._ready_for_search()
        was_cut, reply = self.function.samples, self._searched(question)
        if self.function.samples and not was_cut:
            raise InexactError(
                f"{self.label} first gave probabilities in mid-search; give them at every step"
            )
        return reply

    def _ready_for_search(self) -> None:
        if self._use.busy:  # The search has just begun.
            self._use.busy = False
            self.vetting.catch_up()
        if not self.why_inexact:
            with self._half_the_calls():
                self._try_out(_TRIAL_STEPS, _TRIAL_ROWS)
        if self.why_inexact:
            raise InexactError(self.why_inexact)

    @contextmanager
    def _half_the_calls(self) -> Iterator[None]:
        """A search leaves the rest for the simulation that may have to stand in for it."""
        function = self.function
        function.max_calls = (most := function.max_calls) / 2
        try:
            yield
        except TooLargeError as error:
            if function.calls < most / 2:
                raise
            raise TooLargeError(f"the search would use half of max_calls = {most:,}") from error
        finally:
            function.max_calls = most

    def _try_out(self, wanted: int, rows: int) -> None:
        """Have trial episodes, until there have been enough. They use up none of its luck."""
        settings, vetting, watch = self.made_for, self.vetting, self.vetting.purity.watch
        steps, batched = settings.horizon * len(settings.phases), self.function.batched
        rows = int(np.clip(rows, 1, _TRIAL_ROWS)) if batched else 1
        enough = min(wanted, max(2, min(6 if batched else 60, _TRIAL_STEPS // steps)))
        while vetting.trials < enough and not (vetting.remembers and vetting.refused):
            luck = watch.luck.states()
            try:
                vetting.judge(partial(self._trial, rows))
            finally:
                watch.luck.rewind(luck)
            reset(self.function.function)
            self._use.step = -1
        self._require_own_memory()

    def _trial(self, rows: int) -> list[Heard]:
        """Its calls in an episode among greedy agents who tell all, and now and then slip."""
        settings, number, seats = self.made_for, self.vetting.trials, list(self._use.seats) or [0]
        seat, random = seats[number % len(seats)], np.random.default_rng(number)
        calls: list[Heard] = []
        batch = Batch(settings, episode_seeds(number, rows, "purity"))
        memory = self._first_memory(seat, rows)
        reset(self.function.function)
        while not batch.done:
            views = list(map(batch.view, range(settings.agents)))
            moves = list(map(_greedy, views))
            question, advice = self._question(views[seat], memory)
            if question is not None:
                try:
                    reply = self.vetting.hear(question, calls)
                except Exception as error:
                    # A table may lack what no real line-up will show it, but not the opening.
                    if calls and is_a_fault(error):
                        break
                    raise
                moves[seat] = self._move(views[seat], memory, advice, reply, count=False)
            for other in set(range(settings.agents)) - {seat}:
                slips = random.random(rows) < _TREMBLES[number % len(_TREMBLES)]
                moves[other] = _any_move(views[other], random).where(slips, moves[other])
            batch.step(moves)
        return calls


def _greedy(view: View) -> Move:
    if view.phase is Phase.ACT:
        return Move.pull(view.posterior_means.argmax(axis=1))
    return Move(0, view.phase > Phase.ACT)


def _any_move(view: View, random: np.random.Generator) -> Move:
    choices = random.integers(view.settings.choices(view.phase), size=view.episodes)
    return Move(choices, (random.random(view.others.shape) < 0.5) & (view.phase > Phase.ACT))
