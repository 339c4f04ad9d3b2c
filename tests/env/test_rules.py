"""The compiled rules against a literal model, in which receipts are tuples that change hands."""

import itertools

import numpy as np
import pytest
from hypothesis import given

import caos_env
from caos_env import NOTHING, TRUTH, Batch, CaosError, Move, Phase, Settings, false_claim
from env.plays import FIELDS, GAMES, SEEDS, any_moves, examples


class Model:
    """One episode. A receipt is (round, agent, arm, reward), with no reward on an arm receipt."""

    def __init__(self, game):
        self.game, self.agents, self.round = game, range(game.agents), 0
        self.values = list(getattr(game.prior, "values", [0, 1]))
        self.held = [set() for _ in self.agents]
        self.alarms, self.told, self.truths = set(), {}, {}
        self.clear()

    def clear(self):
        self.told_before = set(self.told)
        # Each is keyed by (sender, recipient).
        self.shown, self.told, self.relays, self.forged = {}, {}, {}, set()
        self.sent = {phase: set() for phase in Phase}

    def step(self, phase, moves, rewards, episode=0, lost=None):
        self.lost = set() if lost is None else set(map(tuple, np.argwhere(lost[episode]).tolist()))
        choices = [int(move.choice[episode]) for move in moves]
        if phase is Phase.REPORT:
            self.alarms = {i for i in self.agents if choices[i]}
        elif phase is Phase.ACT:
            self.act(choices, rewards)
        else:
            pairs = itertools.permutations(self.agents, 2)
            self.sent[phase] = {(i, j) for i, j in pairs if moves[i].recipients[episode, j]}
            if phase is not Phase.RELAY:
                self.send(phase, choices)
            if phase is Phase.TELL and self.game.relay == "bundled":
                self.sent[Phase.RELAY] = self.sent[Phase.TELL]
            if phase is not Phase.SHOW:
                self.relay()

    def act(self, arms, rewards):
        self.clear()
        self.round += 1
        for i in self.agents:
            self.truths[i] = (self.round, i, arms[i], rewards[i])
            self.held[i] |= {self.truths[i], (self.round, i, arms[i], None)}

    def send(self, phase, claims):
        possible = itertools.product(range(self.game.arms), self.values)
        lies = {int(false_claim(*lie, self.game.prior)): lie for lie in possible}
        for i in self.agents:
            arm, reward = self.truths[i][2:] if claims[i] == TRUTH else lies[claims[i]]
            receipt = (self.round, i, arm, reward if phase is Phase.TELL else None)
            if phase is Phase.SHOW:
                self.shown[i, i] = receipt
            for j in (j for sender, j in self.sent[phase] if sender == i):
                if receipt not in self.held[i]:
                    self.forged.add((i, i))
                if (i, j) in self.lost:
                    continue
                if receipt not in self.held[i] and self.game.signed:
                    self.forged.add((i, j))
                    continue
                (self.shown if phase is Phase.SHOW else self.told)[i, j] = receipt
                self.held[j].add(receipt)

    def relay(self):
        for i, j in self.sent[Phase.RELAY] - self.lost:
            traded = [k for k in self.agents if (k, i) in self.told and self.tells(i, k)]
            self.relays[i, j] = {self.told[k, i] for k in traded if k != j}
            self.held[j] |= self.relays[i, j]

    def tells(self, i, j):
        return (i, j) in self.sent[Phase.TELL]

    def view(self, i):
        known = [receipt for receipt in self.held[i] if receipt[3] is not None]
        by_arm = [[r for _, _, a, r in known if a == arm] for arm in range(self.game.arms)]
        heard = {j: (arm, reward) for round, j, arm, reward in known if round == self.round}
        trusted = [j for j in self.agents if self.tells(i, j)]
        vouched = {j for j in trusted if (j, i) in self.told} | ({i} & heard.keys())
        vouched |= {receipt[1] for j in trusted for receipt in self.relays.get((j, i), ())}
        columns = {
            "alarms": lambda j: j in self.alarms,
            "shown": lambda j: self.shown[j, i][2] if (j, i) in self.shown else NOTHING,
            "told": lambda j: (j, i) in self.told,
            "told_before": lambda j: (j, i) in self.told_before,
            "relayed": lambda j: (j, i) in self.relays,
            "carried": lambda j: len(self.relays.get((j, i), ())),
            "heard": lambda j: heard.get(j, (NOTHING, 0))[0],
            "rewards": lambda j: heard.get(j, (NOTHING, 0))[1],
            "vouched": lambda j: j in vouched,
            "forged": lambda j: (j, i) in self.forged,
            "showed_to": lambda j: (i, j) in self.sent[Phase.SHOW],
            "told_to": lambda j: self.tells(i, j),
            "relayed_to": lambda j: (i, j) in self.sent[Phase.RELAY],
        }
        totals = [rewards.count(value) for rewards in by_arm for value in self.values[1:]]
        return {name: list(map(column, self.agents)) for name, column in columns.items()} | {
            "pulls": list(map(len, by_arm)),
            "totals": pytest.approx(list(map(sum, by_arm)) if self.game.prior.noise else totals),
        }


def phases(game):
    report, relay = [Phase.REPORT] * game.reports, [Phase.RELAY] * (game.relay == "step")
    return [*report, Phase.ACT, Phase.SHOW, Phase.TELL, *relay]


@examples(150)
@given(GAMES, SEEDS)
def test_each_agent_sees_what_the_model_says_and_no_more(game, seed):
    random, batch = np.random.default_rng(seed), Batch(game, [seed, seed + 1])
    models = [Model(game), Model(game)]
    for round, phase in itertools.product(range(1, game.horizon + 1), phases(game)):
        assert (batch.round, batch.phase, batch.done) == (round, phase, False)
        moves = any_moves(game, phase, random, 2)
        lost, rewards = batch.lost, batch.step(moves)
        for episode, model in enumerate(models):
            model.step(phase, moves, rewards[episode].tolist(), episode, lost)
            for seat in model.agents:
                told = sum(model.tells(seat, j) for j in model.agents) * (phase is Phase.TELL)
                assert phase is Phase.ACT or rewards[episode, seat] == -game.tell_cost * told
                view = batch.view(seat)
                seen = {name: getattr(view, name)[episode].tolist() for name in FIELDS}
                assert seen == model.view(seat)
    assert batch.done


@examples(80)
@given(GAMES, SEEDS)
def test_each_agent_can_fetch_exactly_the_receipts_that_she_holds(game, seed):
    env, model = caos_env.parallel_env(game, strict=True), Model(game)
    random = np.random.default_rng(seed)
    env.reset(seed=seed)
    for phase in phases(game) * game.horizon:
        moves = any_moves(game, phase, random)
        views = map(env.vector.batch.view, model.agents)
        actions = [each[0] for each in map(env.vector.actions.encode, views, moves)]
        lost = env.vector.batch.lost
        rewards = env.step(dict(zip(env.agents, actions, strict=True)))[1]
        model.step(phase, moves, list(rewards.values()), lost=lost)
        for agent, held in zip(env.possible_agents, model.held, strict=True):
            fetched = [(r.round, r.agent, r.arm, r.reward) for r in env.receipts(agent)]
            assert (set(fetched), len(fetched)) == (held, len(held))
    assert {each.verify(env.public_key) for each in env.receipts("agent_0")} == {game.signed}


def sure_game(**keys):
    """Arm 0 always pays and arm 1 never does. Everyone has pulled arm 0."""
    game = Settings(prior={"kind": "finite", "instances": [[1, 0]]}, **keys)
    batch = Batch(game, [0])
    batch.step([Move.pull(0)] * game.agents)
    return batch


@pytest.mark.parametrize(("relay", "known"), [("bundled", 3), ("off", 2)])
def test_a_relay_brings_a_reward_that_was_told_only_to_another(relay, known):
    batch = sure_game(relay=relay)
    batch.step([Move()] * 3)
    batch.step([Move.send(True), Move.send(True), Move.send(np.array([[False, True, False]]))])
    assert batch.view(0).pulls.tolist() == [[known, 0]]


def test_a_receipt_that_arrives_by_many_routes_is_one_observation():
    batch = sure_game(agents=5)
    for _ in range(2):
        batch.step([Move.send(True)] * 5)
    assert batch.view(0).pulls.tolist() == batch.view(0).totals.tolist() == [[5, 0]]


@pytest.mark.parametrize(("signed", "pulls"), [(True, [1, 0]), (False, [1, 1])])
def test_a_lie_is_seen_to_fail_with_signatures_and_believed_without(signed, pulls):
    batch = sure_game(agents=2, forgery=True, signed=signed)
    for _ in range(2):
        batch.step([Move(), Move.send(True, false_claim(1, 1))])
    view = batch.view(0)
    assert (view.forged[0, 1], view.told[0, 1]) == (signed, not signed)
    assert view.shown[0, 1] == (NOTHING if signed else 1)
    assert view.pulls.tolist() == view.totals.tolist() == [pulls]


@pytest.mark.parametrize(
    ("moves", "cause"),
    [
        ([Move.send(True, false_claim(1, 1))] * 3, "needs forgery"),
        ([Move.send(True)] * 2, "2 moves for 3 agents"),
        ([Move.send(np.ones((1, 2), bool))] * 3, "wrong shape"),
        ([Move.send(True), Move.send(True), None], "must answer with a Move"),
    ],
)
def test_a_bad_move_is_refused_and_changes_nothing(moves, cause):
    batch = sure_game()
    with pytest.raises(CaosError, match=cause):
        batch.step(moves)
    assert batch.phase is Phase.SHOW
    assert (batch.view(1).shown == NOTHING).all()
