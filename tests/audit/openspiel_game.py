"""One seat's problem as an OpenSpiel game, for a second opinion on its best response.

The whole tree is unrolled by the real rules and the real policies, and handed over in Gambit's EFG
format. Nothing of the audit is used: no history is merged, no agent retired, no policy asked for
its cuts, and no posterior taken from the prior. Her information state is the sequence of her flat
observations and her actions.
"""

from itertools import permutations

import numpy as np
import pyspiel

from caos_agents.scripted import Memory
from caos_env import FinitePrior, Observations, Phase, View, make_actions, rules
from caos_env.batch import stack_moves


def openspiel_best_response(game, seat, *, draws=1, policies=None, from_round=1):
    """Her optimum, when the public draw takes `draws` evenly spaced values."""
    tree = _Tree(game.settings, policies or game.profile(), seat)
    tree.grow(draws, from_round)
    spiel = pyspiel.load_efg_game(tree.efg())
    solver = pyspiel.TabularBestResponse(spiel, 0, {})
    return solver.value_from_state(spiel.new_initial_state())


class _Tree:
    """Grows a level at a time. `leaves` has a row for each history so far."""

    def __init__(self, settings, policies, seat):
        self.settings, self.policies, self.seat = settings, policies, seat
        self.actions, self.observations = make_actions(settings), Observations(settings)
        agents = settings.agents
        self.leaves = Memory(
            state=Memory(**rules.initial_state(1, agents, agents, settings.tally)._asdict()),
            memories=Memory(**{str(i): each.start(i, 1) for i, each in enumerate(policies)}),
            draw=np.zeros(1),
            recall=np.zeros(1, int),
            earned=np.zeros(1),
        )
        #: For each level: the EFG line of each node, and its number of children.
        self.levels = []
        self.information_states = {}
        #: Those at which she is free to choose, numbered without gaps as EFG wants.
        self.decisions = {}
        self.chance_nodes = 0

    def grow(self, draws, from_round):
        settings = self.settings
        self._pick_instance()
        for round in range(1, settings.horizon + 1):
            for phase in settings.phases:
                if phase is settings.phases[0] and (round < settings.horizon or settings.tell_cost):
                    drawn = self._chance(np.full((len(self.leaves.draw), draws), 1 / draws))
                    self.leaves.draw = (drawn + 0.5) / draws
                self._move(round, phase, free=round >= from_round)
                if phase is Phase.TELL:
                    told = np.delete(self.leaves.recipients[:, self.seat], self.seat, axis=1)
                    self.leaves.earned -= settings.tell_cost * told.sum(axis=1)
                    if round == settings.horizon:
                        return
                if (round, phase) == (settings.horizon, Phase.ACT) and not settings.tell_cost:
                    self.leaves.earned += self._odds_of_winning(self.seat)
                    return
                rewards = self._deal() if phase is Phase.ACT else np.empty((0, 0))
                lost = self._lose() if phase > Phase.ACT and settings.loss else None
                moves = rules.Moves(self.leaves.choices, self.leaves.recipients)
                rules.apply(settings, self._state(), phase, moves, rewards, lost)

    def efg(self):
        """The nodes, depth first."""
        texts = [
            f't "" {n + 1} "" {{ {x!r} }}\n' for n, x in enumerate(self.leaves.earned.tolist())
        ]
        for lines, counts in reversed(self.levels):
            ends = np.cumsum(counts).tolist()
            spans = zip(lines, [0, *ends], ends, strict=False)
            texts = [line + "".join(texts[start:end]) for line, start, end in spans]
        return 'EFG 2 R "caos" { "seat" }\n' + texts[0]

    def _pick_instance(self):
        prior = self.settings.prior
        if isinstance(prior, FinitePrior):
            weights = np.array([prior.weights])
            picked = self._chance(weights / weights.sum())
            self.leaves.means = np.array(prior.instances)[picked]
        else:  # A Beta prior is Polya's urn: each reward adds a ball of its colour.
            self.leaves.urn = np.array([[prior.beta, prior.alpha]], float)

    def _odds_of_winning(self, agent):
        leaves = self.leaves
        means = leaves.urn[:, 1] / leaves.urn.sum(axis=1) if "urn" in vars(leaves) else leaves.means
        return means[np.arange(len(means)), leaves.choices[:, agent]]

    def _deal(self):
        self.leaves.rewards = np.zeros(self.leaves.choices.shape)
        for agent in range(self.settings.agents):
            odds = self._odds_of_winning(agent)
            won = self._chance(np.stack([1 - odds, odds], axis=1))
            self.leaves.rewards[:, agent] = won
            if "urn" in vars(self.leaves):
                self.leaves.urn[np.arange(len(won)), won, self.leaves.choices[:, agent]] += 1
        self.leaves.earned += self.leaves.rewards[:, self.seat]
        return self.leaves.rewards

    def _lose(self):
        """A coin for each message that is sent."""
        self.leaves.lost = np.zeros_like(self.leaves.recipients)
        for sender, recipient in permutations(range(self.settings.agents), 2):
            odds = self.settings.loss * self.leaves.recipients[:, sender, recipient]
            lost = self._chance(np.stack([1 - odds, odds], axis=1))
            self.leaves.lost[:, sender, recipient] = lost
        return self.leaves.lost

    def _move(self, round, phase, free):
        """The policies move, and she takes each legal action in a branch of its own."""
        leaves, seat = self.leaves, self.seat
        agents = range(self.settings.agents)
        views = [View(self.settings, self._state(), i, round, phase, leaves.draw) for i in agents]
        moves = [self.policies[i].act(views[i], vars(leaves.memories)[str(i)]) for i in agents]
        leaves.choices, leaves.recipients = stack_moves(
            self.settings, phase, len(leaves.draw), moves
        )
        known = self.information_states
        seen = zip(leaves.recall.tolist(), self.observations.encode(views[seat]), strict=True)
        states = [known.setdefault((past, now.tobytes()), len(known) + 1) for past, now in seen]
        leaves.recall = np.array(states) * self.actions.count
        if free:
            legal = np.flatnonzero(self.actions.masks[phase])
            names = " ".join(f'"{action}"' for action in legal)
            sets = [self.decisions.setdefault(state, len(self.decisions) + 1) for state in states]
            lines = [f'p "" 1 {number} "{number}" {{ {names} }} 0\n' for number in sets]
            actions = legal[self._branch(lines, np.ones((len(states), len(legal)), bool))]
            hers, _ = self.actions.decode_seats(phase, actions[:, None], seat)
            self.leaves.choices[:, seat] = hers.choices[:, 0]
            self.leaves.recipients[:, seat] = hers.recipients[:, 0]
            self.leaves.recall += actions

    def _chance(self, odds):
        """Branch on `[leaves, outcomes]` odds, and return each new leaf's outcome."""
        lines = []
        for row in odds.tolist():
            self.chance_nodes += 1
            outcomes = [f'"{k}" {p!r}' for k, p in enumerate(row) if p > 0]
            line = f'c "" {self.chance_nodes} "" {{ {" ".join(outcomes)} }} 0\n'
            lines.append(line if len(outcomes) > 1 else "")
        return self._branch(lines, odds > 0)

    def _branch(self, lines, possible):
        self.levels.append((lines, possible.sum(axis=1)))
        parents, outcomes = np.nonzero(possible)
        self.leaves = self.leaves.take(parents)
        return outcomes

    def _state(self):
        return rules.State(**vars(self.leaves.state))
