"""Every way an episode can have gone so far, as the rows of one batch.

The real rules and the real policies move the rows on. Only chance is treated differently from a
simulation: a row is split into one for each outcome, with its probability.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from caos_agents.contract import InexactError, checked_profile
from caos_agents.planning.prior_traits import widths
from caos_agents.scripted import Memory, Policy
from caos_agents.scripted.policy import deserted, interval_ends
from caos_agents.support.fingerprints import fingerprints, group
from caos_agents.valuing.exact.forgetting import Forgetting
from caos_agents.valuing.exact.rows import Rows, spread, sums
from caos_env import NOTHING, CaosError, Move, Phase, Settings, View, rules
from caos_env.arrays import Bools, Floats, Ints
from caos_env.batch import stack_moves
from caos_env.rules import Moves, State

#: Below this, a probability is the rounding error of one that is really zero.
_NEGLIGIBLE = 1e-14


@dataclass
class Facts(Rows):
    """All that the future of each world depends on."""

    state: State
    #: By seat.
    memories: list[Memory]
    draws: Floats
    #: The moves just decided.
    choices: Ints
    recipients: Bools
    retired: Bools
    #: The counts of all who haven't retired, which are all the evidence about the instance.
    pulls: Ints
    totals: Floats

    def blank(self) -> "Facts":
        """Facts of no size, for worlds that will be played no further."""
        return self.map(lambda array: np.empty((len(array), 0), array.dtype))


@dataclass
class Books(Rows):
    """What is kept of each world, though its future doesn't depend on it."""

    #: Its probability, and the seats' mean payoff so far times that.
    weights: Floats
    earned: Floats
    #: How wide the interval is that its public draw stands for.
    widths: Floats
    #: A number of the caller's, which stays with a world as it is split.
    nodes: Ints
    deserted: Bools


@dataclass
class _Deal(Rows):
    """A round's rewards so far: the world of each way that they can fall, and its chance."""

    rows: Ints
    chances: Floats
    pulls: Ints
    totals: Floats
    rewards: Floats


@dataclass
class Worlds:
    """Worlds at one step of the game, followed for the sake of a seat, or of a pact of several."""

    settings: Settings
    #: None for a seat whose moves are being searched.
    policies: Sequence[Policy | None]
    seats: tuple[int, ...]
    round: int
    phase: Phase
    facts: Facts
    books: Books
    #: Whether to note in `books.deserted` where all the others shun the seat, and she plays B if
    #: she has a policy.
    cutting: bool = False
    #: None in a search without shortcuts, which forgets nothing and asks for no promise.
    forgetting: Forgetting | None = None
    #: From `tossed` until the moves are decided: each world's coin, for the seats that need one,
    #: and how wide the interval is that it stands for.
    coins: Mapping[int, Floats] = field(default_factory=dict)

    @classmethod
    def start(
        cls,
        settings: Settings,
        policies: Sequence[Policy | None],
        seats: tuple[int, ...],
        cutting: bool = False,
        forgetting: Forgetting | None = None,
    ) -> "Worlds":
        """The one world in which nothing has happened."""
        agents, arms = settings.agents, settings.arms
        policies = checked_profile(policies, promises=forgetting is not None)
        policies = forgetting.stand_ins(policies, seats) if forgetting else policies
        facts = Facts(
            state=rules.initial_state(1, agents, agents, settings.tally),
            memories=[each.start(i, 1) if each else Memory() for i, each in enumerate(policies)],
            draws=np.zeros(1),
            choices=np.zeros((1, agents), np.int32),
            recipients=np.zeros((1, agents, agents), np.bool_),
            retired=np.zeros((1, agents), np.bool_),
            pulls=np.zeros((1, arms), np.int32),
            totals=np.zeros((1, settings.tally.columns)),
        )
        nodes, deserted = np.zeros(1, np.int64), np.zeros(1, np.bool_)
        books = Books(np.ones(1), np.zeros(1), np.ones(1), nodes, deserted)
        return cls(
            settings, policies, seats, 1, settings.phases[0], facts, books, cutting, forgetting
        )

    def __len__(self) -> int:
        return len(self.books.weights)

    @property
    def state(self) -> State:
        """The rules' state of every world."""
        return self.facts.state

    @property
    def opens_round(self) -> bool:
        """Whether this is a round's first step."""
        return self.phase is self.settings.phases[0]

    @property
    def at_last_pull(self) -> bool:
        """Whether nothing is left to earn after this step. There may be something to pay."""
        return self.round == self.settings.horizon and self.phase is Phase.ACT

    def costs(self) -> Floats:
        """`[worlds]`: what the seats pay on average for the moves just decided."""
        paid: Floats = rules.costs(self.settings, self.phase, self._moves)[:, self.seats].mean(1)
        return paid

    def view(self, seat: int) -> View:
        """What a seat sees in each world."""
        clock = self.round, self.phase, self.facts.draws
        view = View(self.settings, self.state, seat, *clock, partial(self._coin, seat))
        view.widths = self.books.widths
        view.coin_widths = self.coins[seat][:, 1] if seat in self.coins else None
        return self.forgetting.watch(view) if self.forgetting and seat not in self.seats else view

    def memory(self, seat: int) -> Memory:
        """What a seat's policy remembers in each world."""
        return self.facts.memories[seat]

    def take(self, rows: Ints) -> "Worlds":
        """A copy with just these rows."""
        return replace(self, facts=self.facts.take(rows), books=self.books.take(rows), coins={})

    def split(self, rows: Ints, chances: Floats) -> "Worlds":
        """These rows, each with its share of the probability of the world that it came from."""
        worlds = self.take(rows)
        worlds.books.weights *= chances
        worlds.books.earned *= chances
        return worlds

    @staticmethod
    def join(parts: Sequence["Worlds"]) -> "Worlds":
        """One batch of all the parts' rows."""
        facts, books = [part.facts for part in parts], [part.books for part in parts]
        return replace(parts[0], facts=Facts.join(facts), books=Books.join(books))

    def merged(self) -> "Worlds":
        """One row for each different world."""
        numbers, firsts = group(fingerprints(self.facts.arrays(), len(self)))
        worlds = self.take(firsts)
        worlds.books.weights = sums(numbers, self.books.weights)
        worlds.books.earned = sums(numbers, self.books.earned)
        return worlds

    def means(self) -> Floats:
        """`[worlds, arms]`: each arm's expected reward."""
        return self.settings.prior.posterior_means(self.facts.pulls, self.facts.totals)

    def rewards(self) -> Floats:
        """`[worlds]`: what the seats expect on average from the arms just decided."""
        arms = self.facts.choices[:, self.seats]
        rewards: Floats = np.take_along_axis(self.means(), arms, axis=1).mean(axis=1)
        return rewards

    def drawn(self) -> tuple["Worlds", Ints, Floats, Floats]:
        """Split each world by the public draw, wherever a policy would care.

        Returns the new worlds, and for each its old one and the ends of its interval.
        """
        asked = [policy.cuts(self.view(i), self.memory(i)) for i, policy in self._playing()]
        cuts = np.hstack([np.empty((len(self), 0)), *asked]).round(13)
        if not ((cuts > 0) & (cuts < 1)).any():
            self.facts.draws[:], self.books.widths[:] = 0.5, 1
            return self, np.arange(len(self)), np.zeros(len(self)), np.ones(len(self))
        ends = interval_ends(cuts)
        rows, nth = np.nonzero(np.diff(ends))
        lows, highs = ends[rows, nth], ends[rows, nth + 1]
        worlds = self.split(rows, highs - lows)
        worlds.facts.draws, worlds.books.widths = (lows + highs) / 2, highs - lows
        return worlds, rows, lows, highs

    def tossed(self, spend: Callable[[int, float], None]) -> "Worlds":
        """Split each world by the private coins, wherever a policy would care.

        `spend` is given the round and the number of worlds to be added, before they are made.
        """
        ends = {}
        for seat, policy in self._playing():
            if (cuts := policy.coin_cuts(self.view(seat), self.memory(seat))).shape[1]:
                ends[seat] = interval_ends(cuts)
        if not ends:
            return self
        possible = {seat: np.diff(each) > _NEGLIGIBLE for seat, each in ends.items()}
        ways = np.prod([each.sum(axis=1, dtype=float) for each in possible.values()], axis=0)
        spend(self.round, ways.sum() - len(self))
        rows, chances = np.arange(len(self)), np.ones(len(self))
        coins: dict[int, Floats] = {}
        for seat, each in ends.items():
            copies, nth = np.nonzero(possible[seat][rows])
            rows = rows[copies]
            lows, highs = each[rows, nth], each[rows, nth + 1]
            chances = chances[copies] * (highs - lows)
            coins = {other: his[copies] for other, his in coins.items()}
            coins[seat] = np.column_stack([(lows + highs) / 2, highs - lows])
        return replace(self.split(rows, chances), coins=coins)

    def decide(self) -> None:
        """Ask each policy for its move, and drop what no later step can depend on."""
        facts, moves = self.facts, [Move()] * self.settings.agents
        for seat, policy in self._playing():
            moves[seat] = policy.act(self.view(seat), self.memory(seat))
            if self.forgetting and seat not in self.seats:
                if self.phase is Phase.ACT:
                    facts.retired[:, seat] |= policy.retire(self.view(seat), self.memory(seat))
                self.forgetting.check(policy, partial(self._left_unretired, seat))
        facts.choices, facts.recipients = stack_moves(self.settings, self.phase, len(self), moves)
        for seat in range(self.settings.agents):  # A message to oneself is no message.
            facts.recipients[:, seat, seat] = False
        if facts.recipients[facts.retired].any():
            raise CaosError("a policy sent a message after its retire() had promised silence")
        if self.phase is Phase.ACT:
            if self.cutting:
                self.books.deserted = self._deserted()
            self._drop_last_round()

    def played(self) -> "Worlds":
        """Carry out the moves, with a world for each combination of rewards, or of losses."""
        worlds, rewards = self._dealt() if self.phase is Phase.ACT else (self, np.empty((0, 0)))
        worlds, lost = self._sent() if self._lossy else (worlds, None)
        rules.apply(self.settings, worlds.state, self.phase, worlds._moves, rewards, lost)
        phase = self.settings.phase_after[self.phase]
        return replace(worlds, phase=phase, round=self.round + (phase is self.settings.phases[0]))

    def outcomes(self) -> Floats:
        """How many worlds each one may become when it is played, on average over her options.

        Far past any budget it stops growing, so that it can't overflow.
        """
        if self._lossy:
            searched = sum(policy is None for policy in self.policies)
            hers = 1.5 ** (searched * (self._listening().sum(axis=1) - 1.0))
            return np.asarray(hers * 2.0 ** self._at_risk().sum(axis=(1, 2)).clip(max=500))
        drawing = (~self.facts.retired).sum(axis=1).clip(max=100) if self.phase is Phase.ACT else 0
        return np.broadcast_to(float(max(widths(self.settings.prior))) ** drawing, len(self))

    def _drop_last_round(self) -> None:
        """Once arms are chosen, blank what nobody will see again, so that more worlds merge."""
        facts, state = self.facts, self.state
        rules.clear_messages(state)
        # The act step will clear them again, and move `told` to `told_before` itself.
        state.told[:], state.told_before[:] = state.told_before, False
        for forgotten in (state.pulls, state.totals, state.told, facts.choices):
            forgotten[facts.retired] = 0
        if self.forgetting:
            self.forgetting.blank(state, ~np.isin(np.arange(self.settings.agents), self.seats))

    def _coin(self, seat: int) -> Floats:
        if seat not in self.coins:
            raise InexactError(
                f"the policy in seat {seat} reads view.coins, and its coin_cuts() doesn't say at "
                "which values its play changes"
            )
        return self.coins[seat][:, 0].copy()

    def _dealt(self) -> tuple["Worlds", Floats]:
        """Draw the rewards one agent after another, each given those before it."""
        facts, agents = self.facts, self.settings.agents
        prior, tally = self.settings.prior, self.settings.tally
        rewards = np.zeros((len(self), agents))
        deal = _Deal(np.arange(len(self)), np.ones(len(self)), facts.pulls, facts.totals, rewards)
        for agent in range(agents):
            arms, draws = facts.choices[deal.rows, agent], ~facts.retired[deal.rows, agent]
            chances = prior.reward_odds(deal.pulls, deal.totals)[np.arange(len(arms)), arms]
            chances[~draws] = np.arange(len(tally.values)) == 0
            rows, paid = np.nonzero(chances > _NEGLIGIBLE)
            deal = deal.take(rows)
            deal.chances *= chances[rows, paid]
            deal.rewards[:, agent] = reward = tally.values[paid]
            tally.add_one(deal.pulls, deal.totals, np.where(draws, arms, NOTHING)[rows], reward)
        worlds = self.split(deal.rows, deal.chances)
        worlds.facts.pulls, worlds.facts.totals = deal.pulls, deal.totals
        return worlds, deal.rewards

    def _sent(self) -> tuple["Worlds", Bools]:
        """A world for each set of the messages that may be lost, and that set."""
        at_risk, loss = self._at_risk().reshape(len(self), -1), self.settings.loss
        sent = at_risk.sum(axis=1)
        rows, subsets = spread(2**sent)
        losses = np.bitwise_count(subsets)
        chances = loss**losses * (1 - loss) ** (sent[rows] - losses)
        kept = chances > _NEGLIGIBLE / 2.0 ** sent[rows]
        rows, subsets = rows[kept], subsets[kept]
        bits = at_risk << (at_risk.cumsum(axis=1) - at_risk)
        lost = subsets[:, None] & bits[rows] != 0
        return self.split(rows, chances[kept]), lost.reshape(-1, *self.facts.recipients.shape[1:])

    def _at_risk(self) -> Bools:
        """`[worlds, sender, recipient]`: the messages whose loss could change something."""
        to_others = self.facts.recipients & ~np.eye(self.settings.agents, dtype=np.bool_)
        at_risk: Bools = to_others & self._listening()[:, None]
        return at_risk

    def _listening(self) -> Bools:
        """One who has retired may still raise an alarm at a message."""
        listening: Bools = ~self.facts.retired | self.settings.reports
        return listening

    @property
    def _lossy(self) -> bool:
        return self.phase > Phase.ACT and self.settings.loss > 0

    @property
    def _moves(self) -> Moves:
        return Moves(self.facts.choices, self.facts.recipients)

    def _deserted(self) -> Bools:
        playing = {i: (policy, self.view(i), self.memory(i)) for i, policy in self._playing()}
        others = {i: each for i, each in playing.items() if i not in self.seats}
        alone = np.ones(len(self), np.bool_)
        for seat in self.seats:
            alone &= deserted(seat, others, len(self))
            if seat in playing:
                policy, view, memory = playing[seat]
                alone &= policy.plays_alone(view, memory)
        return alone

    def _left_unretired(self, seat: int) -> Bools:
        left: Bools = ~self.memory(seat).coalition[:, seat] & ~self.facts.retired[:, seat]
        return left & (self.phase is Phase.ACT)

    def _playing(self) -> Iterator[tuple[int, Policy]]:
        return ((seat, policy) for seat, policy in enumerate(self.policies) if policy is not None)
