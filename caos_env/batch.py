"""Many episodes in lock-step: the rules, a clock, and the luck."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial

import numpy as np

from caos_env import chance, rules
from caos_env.arrays import Array, Bools, Floats, Seeds
from caos_env.priors.tally import Tally
from caos_env.rules import Moves, State
from caos_env.settings import Phase, Settings
from caos_env.support.errors import CaosError, TooLargeError
from caos_env.support.jit import compiled
from caos_env.view import SHORT_ROW, Move, View

MAX_BATCH_BYTES = 8e9


class Batch:
    """One episode for each seed. An episode depends on its own seed and moves alone."""

    def __init__(self, settings: Settings, seeds: Seeds | Sequence[int]) -> None:
        check_batch_size(settings, len(seeds))
        self.settings = settings
        self.seeds: Seeds = np.array(seeds, np.uint64)
        self.episodes = len(seeds)
        #: `means` is `[episodes, arms]`, and `tails` is as `Prior.deal` gives it. They are the true
        #: instance. An evaluator may read them; a policy may not.
        self.means, self.tails = settings.prior.deal(self.seeds)
        self.state = _blank_state(self.episodes, settings.agents, settings.tally)
        self.round = 1
        self.phase = settings.phases[0]

    @cached_property
    def draws(self) -> Floats:
        """`[episodes]`: the public draw that opened this round."""
        return chance.public_draws(self.seeds, self.round)

    @property
    def lost(self) -> Bools | None:
        """`[episodes, sender, recipient]`: which messages this phase loses, if it can lose any.

        It is luck, as `means` is: an evaluator may read it, and a policy may not.
        """
        settings, phase = self.settings, int(self.phase)
        if not settings.loss or self.phase <= Phase.ACT:
            return None
        return chance.lost_messages(self.seeds, self.round, phase, settings.agents, settings.loss)

    @property
    def done(self) -> bool:
        """Whether the last phase of the last round has been played."""
        return self.round > self.settings.horizon

    def view(self, seat: int) -> View:
        """What one seat sees now."""
        toss = partial(chance.private_coins, self.seeds, self.round, int(self.phase), seat)
        return View(self.settings, self.state, seat, self.round, self.phase, self.draws, toss)

    def step(self, moves: Sequence[Move] | Moves) -> Floats:
        """Play a phase, with a `Move` from each seat. Returns `[episodes, agents]` rewards."""
        settings = self.settings
        if self.done:
            raise CaosError("the episode is over")
        if not isinstance(moves, Moves):
            moves = stack_moves(settings, self.phase, self.episodes, moves)
        rewards = np.zeros(moves.choices.shape)
        if self.phase is Phase.ACT:
            paid = settings.tally.values, float(settings.prior.noise)
            chance.draw_rewards(rewards, self.seeds, self.round, self.tails, moves.choices, *paid)
        elif settings.tell_cost:
            rewards -= rules.costs(settings, self.phase, moves)
        rules.apply(settings, self.state, self.phase, moves, rewards, self.lost)
        self.tick()
        return rewards

    def tick(self) -> None:
        """Move the clock on to the next phase. A new round opens with its public draw."""
        played = self.phase
        self.phase = self.settings.phase_after[played]
        if self.phase < played:
            self.round += 1
            self.__dict__.pop("draws", None)


def _blank_state(episodes: int, agents: int, tally: Tally) -> State:
    if episodes == 1:  # Copies are three times as quick to make, which a short episode notices.
        return State._make(map(np.ndarray.copy, _lone_blank(agents, tally)))
    return rules.initial_state(episodes, agents, agents, tally)


@lru_cache(maxsize=1)
def _lone_blank(agents: int, tally: Tally) -> State:
    return rules.initial_state(1, agents, agents, tally)


def episode_bytes(settings: Settings) -> int:
    """About how much memory one episode takes, with its moves and its flat observations."""
    return settings.agents * (100 * settings.agents + 40 * settings.tally.columns + 100)


def check_batch_size(settings: Settings, episodes: int) -> None:
    """Refuse a batch that would not fit."""
    most = int(MAX_BATCH_BYTES // episode_bytes(settings))
    if episodes > most:
        raise TooLargeError(
            f"a batch of this game holds at most {most:,} episodes, not {episodes:,}"
        )


def stack_moves(settings: Settings, phase: Phase, episodes: int, moves: Sequence[Move]) -> Moves:
    """Check each seat's move, which the compiled rules take on trust, and stack them."""
    if len(moves) != settings.agents:
        raise CaosError(f"{len(moves)} moves for {settings.agents} agents")
    choices = np.zeros((episodes, settings.agents), np.int32)
    recipients = np.zeros((episodes, settings.agents, settings.agents), np.bool_)
    for seat, move in enumerate(moves):
        if not isinstance(move, Move):
            raise CaosError(f"agent {seat} must answer with a Move, not {type(move).__name__}")
        choice, sent = _checked_choice(settings, phase, seat, move), np.asarray(move.recipients)
        try:
            choices[:, seat] = choice
            if sent.shape == choices.shape and settings.agents <= SHORT_ROW:
                _set_row(recipients, seat, np.ascontiguousarray(sent, np.bool_))
            elif move.recipients is not False:
                recipients[:, seat] = sent
        except ValueError as error:
            raise CaosError(f"agent {seat}'s move has the wrong shape: {error}") from error
    return Moves(choices, recipients)


def _checked_choice(settings: Settings, phase: Phase, seat: int, move: Move) -> Array | int:
    choice, limit = move.choice, settings.choices(phase)
    if type(choice) is int and 0 <= choice < limit:
        return choice
    choice = np.asarray(choice)
    if choice.dtype.kind in "biu" and choice.size and choice.min() >= 0 and choice.max() < limit:
        return choice
    what = {Phase.REPORT: "alarm", Phase.ACT: "arm"}.get(phase, "claim")
    hint = "; a false claim needs forgery = true" if phase > Phase.ACT and limit == 1 else ""
    raise CaosError(f"agent {seat}'s {what} must be a whole number within 0..{limit - 1}{hint}")


@compiled(_nrt=False)
def _set_row(recipients: Bools, seat: int, sent: Bools) -> None:
    """`recipients[:, seat] = sent`."""
    for column in range(sent.shape[1]):
        for e in range(sent.shape[0]):
            recipients[e, np.uint64(seat), column] = sent[e, column]
