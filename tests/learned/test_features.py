"""The searcher's inputs, actions and rewards change how she learns, and never what is so."""

import numpy as np
import pytest

from caos_agents import Game
from caos_agents.audit import estimate, exact_payoff
from caos_agents.learned import LearnedPolicy, Seat
from caos_agents.learned.network import Layer, Network
from caos_agents.learned.training.episodes import make_task
from caos_agents.learned.training.exploration import prior_odds
from caos_agents.learned.training.rollouts import Behaviour, greedy_returns
from caos_agents.planning.sparse.outcomes import outcomes
from caos_agents.scripted import Caos
from caos_env.chance import episode_seeds

EPISODES = 4000
STARS = {"kind": "dirichlet", "values": [1, 2, 5], "alpha": [[1, 1, 1], [2, 1, 1]]}
LAWS = [[0.6, 0.3, 0.1], [0.1, 0.3, 0.6]]
GRADES = {"kind": "categorical", "values": [-1, 0, 2], "instances": [LAWS, LAWS[::-1]]}


class Forgiving(Caos):
    def carry_on_with(self, view, memory):
        return memory.coalition


def whimsical(features, seed):
    """A policy that mostly complies, and departs in ways that depend on all that she sees."""
    logits = np.log(prior_odds(features, warm=True)).astype(np.float32)
    weight = np.random.default_rng(seed).normal(0, 0.4, (features.size, len(logits)))
    network = Network((Layer(weight.astype(np.float32), logits),))
    return LearnedPolicy(features, network, 0, "maskable-ppo"), network


@pytest.mark.parametrize("keys", [{"team": "thompson"}, {"prior": STARS}], ids=["coins", "stars"])
def test_her_actions_reach_every_move_of_the_environment(keys):
    game = Game(horizon=3, forgery=True, signed=False, reports=True, relay="step", **keys)
    relative, plain = (Seat(game, 1, 100, advised=kind) for kind in ("relative", False))

    def moves(seat):
        """For each phase of round 1, the moves that the legal actions make in one episode."""
        for earlier in range(len(game.settings.phases)):
            seat.start(np.zeros(100, np.uint64))
            for _ in range(earlier):
                seat.step(np.full(100, seat.action_mask().argmax()))
            seat.step(np.resize(np.flatnonzero(seat.action_mask()), 100))
            choices, recipients = seat._table.moves
            yield set(zip(choices[:, 1], map(bytes, recipients[:, 1]), strict=True))

    assert list(moves(relative)) == list(moves(plain))


@pytest.mark.parametrize(
    "keys",
    [
        {"mechanism": "rewards-first", "team": "thompson"},
        {"mechanism": "exclude", "team": "elimination", "relay": "step"},
        {"mechanism": "sp-caos", "prior": "uniform", "arms": 2},
        {"mechanism": "no-stopping"},
        {"mechanism": "always-share", "prior": "uniform", "arms": 2},
        {"forgery": True, "signed": False},
        {"mechanism": "no-stopping", "prior": "uniform", "arms": 2, "approximate": True},
        {"mechanism": "rewards-first", "tell_cost": 0.02},
        {"mechanism": "rewards-first", "loss": 0.2, "agents": 2},
        {"mechanism": Forgiving, "prior": "uniform", "arms": 2},
        {"mechanism": Forgiving, "loss": 0.2, "tell_cost": 0.02, "agents": 2},
        {"mechanism": Forgiving, "prior": GRADES, "agents": 2},
        {"prior": STARS, "agents": 2, "forgery": True, "signed": False},
    ],
    ids=str,
)
def test_training_rewards_add_up_to_the_gain(keys):
    game, seeds = Game(horizon=4, **keys), episode_seeds(0, EPISODES)
    task, gains = make_task(game, 0), []
    for seed in range(2):
        policy, network = whimsical(task.features, seed)
        gains.append(
            exact_payoff(game, game.profile({0: policy})) - exact_payoff(game, game.profile())
        )
        hers, complying = (
            greedy_returns(task, each, seeds)[0] for each in (Behaviour(network, True), None)
        )
        _, low, high = estimate(hers - complying, among=100)
        assert low - 1e-6 < gains[-1] < high + 1e-6
    assert max(map(abs, gains)) > 0.02


@pytest.mark.parametrize(
    "keys",
    [
        {"mechanism": "caos", "team": "thompson"},
        {"mechanism": "always-share", "team": "thompson", "agents": 2},
        {"mechanism": Forgiving, "agents": 2},
        {"mechanism": "rewards-first", "tell_cost": 0.02},
        {"mechanism": "solo", "tell_cost": 0.02},
        {"mechanism": "rewards-first", "tell_cost": 0.02, "loss": 0.2, "agents": 2},
    ],
    ids=str,
)
def test_her_promise_to_play_alone_is_kept(keys):
    game = Game(horizon=5, **keys)
    policy, _ = whimsical(make_task(game, 0).features, 3)
    promised = exact_payoff(game, game.profile({0: policy}))
    policy.plays_alone = lambda view, memory: np.zeros(view.episodes, bool)
    assert exact_payoff(game, game.profile({0: policy})) == pytest.approx(promised, abs=1e-9)


@pytest.mark.parametrize(
    ("mechanism", "recalls"),
    [(Forgiving, True), ("caos", False), ("rewards-first", False), ("always-share", False)],
)
def test_she_recalls_past_rounds_where_a_cheat_is_punished_and_then_taken_back(mechanism, recalls):
    assert make_task(Game(mechanism=mechanism), 0).pools is recalls


@pytest.mark.parametrize("advised", [False, True, "relative", "recalling"])
def test_her_inputs_hold_every_value_and_stay_in_their_space(advised):
    game = Game(horizon=3, prior=STARS, forgery=True, signed=False)
    seat, random = Seat(game, 1, 500, advised=advised), np.random.default_rng(0)
    space, seen = seat.senses.space(), seat.reset(0)
    while not seat.done:
        assert np.all((space.low <= seen) & (seen <= space.high))
        counts = seat.view.counts.reshape(500, -1)
        kinds = [len(np.unique(each, axis=0)) for each in (seen, np.hstack([seen, counts]))]
        assert kinds[0] == kinds[1]
        seen, *_ = seat.step(random.choice(np.flatnonzero(seat.action_mask()), 500))


def test_she_sees_which_side_of_each_cut_the_draw_fell_on():
    seat = Seat(Game(team="thompson"), 0, 300, advised="relative")
    low, high = seat.reset(0)[:, seat.senses.parts["interval"]].T
    np.testing.assert_allclose(low, np.floor(3 * seat.view.draws) / 3, atol=1e-6)
    np.testing.assert_allclose(high - low, 1 / 3, atol=1e-6)


def test_the_stakes_are_the_planners_own_figures():
    game = Game(horizon=5, prior={"kind": "beta", "alpha": [1, 3], "beta": [1, 2]})
    seat, planner = Seat(game, 0, 1, advised="relative"), game.planner
    due, other, later = 0.02 * np.sinh(seat.reset(0)[0, seat.senses.parts["stakes"]])
    nothing = np.zeros((1, 2), np.int32), np.zeros((1, 2))

    def worth(arm, pulls):
        """Of pulling it now, hearing so many of its rewards, and then playing B."""
        after = outcomes(game.settings.prior, *nothing, pulls * np.eye(2, dtype=np.int32)[[arm]])
        return [0.5, 0.6][arm] + after.odds @ planner.solo_values(2, after.pulls, after.totals)

    assert (due, other) == pytest.approx((0, worth(1, 1) - worth(0, 1)), abs=1e-5)
    assert worth(0, 3) + later == pytest.approx(exact_payoff(game, game.profile()), abs=1e-5)
