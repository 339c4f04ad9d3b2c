import copy
import pickle

import numpy as np
import pytest
from pettingzoo import test as pettingzoo_test

import caos_env
from caos_agents.game import Game
from caos_agents.scenarios import find_policy, scenario, scenario_aec
from caos_agents.scripted import DEVIATORS, MECHANISMS, Player, Policy, play_episode
from caos_env import CaosError, Move

GAME = Game()
RICH = Game(horizon=3, team="thompson", mechanism="sp-caos", relay="step", forgery=True)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")


def finish(env, action=0):
    while env.agents:
        env.step(dict.fromkeys(env.agents, action))
    return env.ledger.history.rounds


@pytest.mark.parametrize(
    ("game", "seats", "options"),
    [
        (GAME, {1: "caos"}, {}),
        (GAME, {}, {"flat": True}),
        (RICH, {0: "liar", "agent_2": "solo"}, {"factored": True}),
    ],
)
def test_a_scenario_passes_pettingzoos_tests(game, seats, options):
    pettingzoo_test.parallel_api_test(scenario(game, seats, **options), num_cycles=40)
    pettingzoo_test.api_test(scenario_aec(game, seats, **options), num_cycles=40)
    pettingzoo_test.parallel_seed_test(lambda: scenario(game, seats, **options), num_cycles=10)
    pettingzoo_test.state_test(
        scenario_aec(game, seats, **options), scenario(game, seats, **options)
    )


@pytest.mark.parametrize("factored", [False, True])
@pytest.mark.parametrize(("game", "cheat"), [(GAME, "exploit-once"), (RICH, "liar")])
def test_a_scenario_plays_the_same_episode_as_the_full_game(game, cheat, factored):
    env = scenario(game, {0: cheat, 2: "compliant"}, factored=factored)
    player = Player(game.compliant, game.settings, factored=factored)
    assert env.possible_agents == ["agent_1"]
    for seed in range(10):
        seen, _ = env.reset(seed=seed)
        earned = 0
        while env.agents:
            seen, rewards, *_ = env.step({"agent_1": player(seen["agent_1"])})
            earned += rewards["agent_1"]
        rounds = play_episode(game.settings, game.profile({0: game.deviator(cheat)}), seed).rounds
        assert env.ledger.history.rounds == rounds
        assert earned == sum(round.rewards[1] for round in rounds)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_round_continues_exactly(clone):
    env = scenario(GAME, {1: "caos", 2: "caos"})
    env.reset(seed=3)
    for action in (0, 6, 6, 1):
        env.step({"agent_0": action})
    assert finish(clone(env), 6) == finish(env, 6)


@pytest.mark.parametrize(
    ("actions", "cause"),
    [
        ({}, "no action was given for agent_0"),
        ({"agent_0": 99}, "outside"),
        ({"agent_0": 0, "agent_1": 0}, "scripted agent"),
        ({"agent_0": 0, "bob": 0}, "unknown agent"),
    ],
)
def test_a_bad_action_is_refused_before_a_scripted_seat_is_asked(actions, cause):
    class Counting(Policy):
        asked = 0

        def act(self, view, memory):
            self.asked += 1
            return Move()

    policy = Counting()
    env = scenario(GAME, {1: policy, 2: policy})
    env.reset(seed=0)
    with pytest.raises(CaosError, match=cause):
        env.step(actions)
    assert policy.asked == 0


def test_a_scripted_pull_of_a_missing_arm_is_an_error_and_not_a_masked_action():
    class Wild(Policy):
        def act(self, view, memory):
            return Move.pull(3)

    env = scenario(GAME, {1: Wild})
    env.reset()
    with pytest.raises(CaosError, match="agent 1"):
        finish(env)


@pytest.mark.parametrize(
    ("seats", "cause"),
    [
        (dict.fromkeys(range(3), "caos"), "every seat is scripted"),
        ({3: "caos"}, "seat must be at most 2"),
        ({1: "caos", "agent_1": "solo"}, "given twice"),
        ("caos", "must map seats"),
        (["caos"], "1 policies for 3 agents"),
        ({0: "cos"}, "did you mean 'caos'"),
        ({0: "sp-caos"}, "reports = true"),
        ({0: "liar"}, "forgery = true"),
        ({0: "os:system"}, "none is imported unless you ask"),
        ({0: "missing.safetensors"}, "missing.safetensors"),
        ({0: int}, "subclass of Policy"),
    ],
)
def test_bad_seats_are_refused_by_name(seats, cause):
    with pytest.raises(CaosError, match=cause):
        scenario(GAME, seats)


def test_every_mechanism_and_deviator_is_found_by_its_name():
    for name, kind in {**MECHANISMS, **DEVIATORS}.items():
        assert type(find_policy(RICH, name.upper().replace("-", "_"))) is kind
    assert find_policy(RICH, "compliant") is RICH.compliant


def test_a_plugins_policy_is_found_once_its_module_is_loaded(tmp_path, monkeypatch):
    (tmp_path / "idle_seat.py").write_text(
        "from caos_agents.scripted import Policy\n"
        "class Idle(Policy):\n    def act(self, view, memory): ...\n"
        "class Fussy(Idle):\n    def __init__(self, arm): ...\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("caos_env.support.registry._plugins", {})
    caos_env.load_plugin("idle_seat")
    assert type(find_policy(GAME, "idle_seat:Idle")).__name__ == "Idle"
    with pytest.raises(CaosError, match="take no arguments"):
        find_policy(GAME, "idle_seat:Fussy")


def test_a_saved_learner_takes_a_seat_by_its_path(tmp_path):
    pytest.importorskip("sb3_contrib")
    from caos_agents.learned import search

    policy = search(GAME, steps=2000, seeds=1, warm_start=False)[0].policy
    policy.save(path := tmp_path / "learner.safetensors")
    episodes = []
    for spec in (policy, path, str(path)):
        env = scenario(GAME, {0: spec})
        env.reset(seed=1)
        episodes.append(finish(env, np.int64(6)))
    assert episodes[0] == episodes[1] == episodes[2]
