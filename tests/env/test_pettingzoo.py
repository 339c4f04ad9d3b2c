"""What PettingZoo, and the libraries built on it, expect of an environment."""

import copy
import functools
import pickle

import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import data_equivalence
from pettingzoo import test as official

import caos_env
from caos_env import CaosError
from env.plays import MANY_VALUED, any_actions, play_out

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo.test")

OPTIONS = {
    "default": {},
    "flat": {"flat": True},
    "factored": {"factored": True, "forgery": True, "reports": True},
    "every phase": {"relay": "step", "reports": True, "forgery": True, "strict": True},
    "unsigned": {"relay": "off", "forgery": True, "signed": False},
    "gaussian": {"prior": "gaussian"},
    "many values": {"prior": MANY_VALUED[0], "forgery": True, "signed": False, "horizon": 3},
    "alone": {"agents": 1, "horizon": 1, "arms": 2},
    "alone, factored": {"agents": 1, "factored": True},
    "large": {"agents": 12, "horizon": 2, "prior": "uniform"},
}


@pytest.fixture(params=OPTIONS)
def options(request):
    return OPTIONS[request.param]


def same(one, other):
    return data_equivalence(one, other, exact=True)


def test_it_passes_pettingzoos_own_tests(options):
    parallel = functools.partial(caos_env.parallel_env, **options)
    aec = functools.partial(caos_env.env, **options)
    official.parallel_api_test(parallel(), num_cycles=40)
    official.api_test(aec(), num_cycles=40)
    official.parallel_seed_test(parallel)
    official.seed_test(aec)
    official.state_test(aec(), parallel(), num_cycles=40)


@pytest.mark.filterwarnings("ignore:there is no display")
def test_it_passes_pettingzoos_render_test(monkeypatch):
    monkeypatch.setitem(caos_env.CaosEnv.metadata, "render_fps", 1000)
    official.render_test(caos_env.env)


@pytest.mark.parametrize("form", ["parallel", "aec"])
def test_both_forms_are_registered_under_a_versioned_id(form):
    env = pettingzoo.make(form, "caos/caos-v0", agents=2)
    assert isinstance(env, pettingzoo.ParallelEnv if form == "parallel" else pettingzoo.AECEnv)
    assert env.possible_agents == ["agent_0", "agent_1"]
    assert env.metadata.keys() >= {"name", "render_modes", "render_fps", "is_parallelizable"}
    assert env.render_mode is None
    assert env.observation_space("agent_1") is env.observation_space("agent_1")
    assert env.action_space("agent_1") is env.action_space("agent_1")


def test_observations_and_infos_are_what_learners_need(options):
    env = caos_env.parallel_env(**options)
    first = env.reset(seed=0, options={"unknown": 1})
    steps, arrays, infos = [first, *play_out(env, 0)], [], []
    for step in steps:
        assert list(step[0]) == list(step[-1]) == env.possible_agents
        infos += step[-1].values()
        for agent, seen in step[0].items():
            assert seen in env.observation_space(agent)
            parts = seen if isinstance(seen, dict) else {"observation": seen}
            assert (parts["observation"].dtype, parts["observation"].ndim) == (np.float32, 1)
            if "action_mask" in parts:
                assert (parts["action_mask"].dtype, parts["action_mask"].any()) == (np.int8, True)
            arrays += parts.values()
    if options == {"flat": True}:
        arrays += [info.pop("action_mask") for info in infos]
    assert {tuple(info) for info in infos} == {("round", "phase", "masked_actions")}
    assert {type(value) for info in infos for value in info.values()} == {int}
    assert len(set(map(id, infos))) == len(infos)
    for mark, array in enumerate(arrays):
        array[:] = mark % 101
    assert all((array == mark % 101).all() for mark, array in enumerate(arrays))
    assert same(env.reset(seed=0), caos_env.parallel_env(**options).reset(seed=0))


def test_all_agents_terminate_together_and_none_is_truncated(options):
    env = caos_env.parallel_env(**options)
    env.reset(seed=0)
    steps = play_out(env, 0)
    assert len(steps) == env.settings.horizon * len(env.settings.phases)
    for step in steps:
        assert {type(reward) for reward in step[1].values()} == {float}
        assert step[2] == dict.fromkeys(env.possible_agents, step is steps[-1])
        assert step[3] == dict.fromkeys(env.possible_agents, False)
    with pytest.raises(CaosError, match="reset"):
        env.step({})


def test_a_masked_action_is_arm_0_or_silence_and_is_counted():
    masked, legal = (caos_env.parallel_env(relay="step", reports=True) for _ in range(2))
    masked.reset(seed=1), legal.reset(seed=1)
    for count, (wrong, meant) in enumerate([(1, 3), (5, 0), (2, 3), (7, 3), (0, 3)], 1):
        got = masked.step({"agent_0": wrong, "agent_1": meant, "agent_2": meant})
        assert same(got[:4], legal.step(dict.fromkeys(legal.agents, meant))[:4])
        assert [info["masked_actions"] for info in got[4].values()] == [count, 0, 0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        *(
            ({"agent_1": action}, "agent_1's action")
            for action in (7, -1, 0.5, "0", None, [0, 1], 2**63, 2**70, np.uint64(2**64 - 1))
        ),
        ({"agent_3": 0}, "unknown agent"),
        ({"agent_2": ...}, "no action was given for agent_2"),
    ],
    ids=str,
)
def test_a_bad_action_or_agent_raises_before_any_state_changes(change, cause):
    env, twin = caos_env.parallel_env(), caos_env.parallel_env()
    env.reset(seed=0), twin.reset(seed=0)
    actions = dict.fromkeys(env.agents, 4) | change
    with pytest.raises(CaosError, match=cause):
        env.step({agent: action for agent, action in actions.items() if action is not ...})
    assert same(play_out(env, 0), play_out(twin, 0))
    assert env.ledger.history.rounds == twin.ledger.history.rounds


def test_integers_of_any_numpy_type_may_be_mixed():
    env = caos_env.parallel_env()
    env.reset(seed=0)
    env.step({"agent_0": np.uint64(2), "agent_1": np.array(1, np.int8), "agent_2": 0})
    assert env.ledger.history.rounds[0].arms == (2, 1, 0)


def test_the_aec_form_is_the_same_game_and_hides_a_phases_moves_until_all_have_moved():
    aec, parallel, random = caos_env.env(), caos_env.parallel_env(), np.random.default_rng(0)
    aec.reset(seed=5)
    seen, rewards = parallel.reset(seed=5)[0], dict.fromkeys(parallel.agents, 0)
    while parallel.agents:
        actions = any_actions(parallel, random)
        for agent in parallel.agents:
            with pytest.raises(CaosError, match="outside"):
                aec.step(99)
            assert aec.agent_selection == agent
            assert same(aec.last()[0], seen[agent])
            assert aec.last()[1] == rewards[agent]
            aec.step(actions[agent])
        seen, rewards, *_ = parallel.step(actions)
    assert len(aec.receipts("agent_0")) == len(parallel.receipts("agent_0"))


def test_the_aec_form_keeps_an_action_as_it_was_given():
    env, action = caos_env.env(factored=True), np.zeros(3, np.int64)
    env.reset(seed=0)
    for arm in (2, 1, 0):
        action[0] = arm
        env.step(action)
    assert env.ledger.history.rounds[0].arms == (2, 1, 0)


COPIES = [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))]


@pytest.mark.parametrize("clone", COPIES, ids=["deepcopy", "pickle"])
def test_a_copy_made_in_mid_round_continues_exactly(options, clone):
    env = caos_env.parallel_env(**options)
    env.reset()
    for seed in range(2):
        env.step(any_actions(env, np.random.default_rng(seed)))
    env.receipts("agent_0")
    twin = clone(env)
    assert same(play_out(env, 2), play_out(twin, 2))
    assert env.receipts("agent_0") == twin.receipts("agent_0")


@pytest.mark.parametrize("clone", COPIES, ids=["deepcopy", "pickle"])
def test_a_copy_of_the_aec_form_keeps_the_moves_made_so_far(clone):
    env = caos_env.env()
    env.reset()
    env.step(2)
    twin = clone(env)
    twin.step(1), twin.step(0)
    assert twin.ledger.history.rounds[0].arms == (2, 1, 0)
    assert env.agent_selection == "agent_1"


@pytest.mark.parametrize("clone", COPIES, ids=["deepcopy", "pickle"])
def test_unseeded_clones_do_not_replay_one_stream(clone):
    env = caos_env.parallel_env(prior="uniform")
    env.reset()
    clones = [clone(env) for _ in range(3)]
    for each in clones:
        each.reset()
    assert len({each.state()[:3].tobytes() for each in clones}) == 3


def test_the_state_is_the_true_means_and_then_every_observation():
    env = caos_env.parallel_env(flat=True)
    env.reset(seed=0)
    seen = play_out(env, 0)[-1][0]
    assert env.state() == pytest.approx(np.concatenate([env.ledger.history.means, *seen.values()]))


def test_a_hundred_agents_share_a_hundred_arms():
    env = caos_env.parallel_env(agents=100, arms=100, horizon=2, prior="uniform", flat=True)
    env.reset(seed=0)
    actions = {agent: np.array([seat] + [1] * 99) for seat, agent in enumerate(env.agents)}
    steps = [env.step(actions) for _ in range(6)]
    paid = np.sum([list(step[1].values()) for step in steps], axis=0)
    view = env.vector.observations.decode(steps[-1][0]["agent_37"])
    assert (view.pulls == 2).all()
    assert view.totals[0].tolist() == paid.tolist()
    assert len(env.receipts("agent_37")) == 2 * 2 * 100


def test_the_text_render_tells_who_did_what():
    prior = {"kind": "finite", "instances": [[1, 0]]}
    env = caos_env.parallel_env(agents=2, prior=prior, render_mode="ansi")
    env.reset(seed=0)
    for actions in [(0, 1), (3, 2), (2, 3)]:
        env.step(dict(zip(env.agents, actions, strict=True)))
    assert env.render().splitlines()[1:] == [
        "Round 1 of 6",
        "  agent 0 pulls arm 0 and gets 1; shows 1",
        "  agent 1 pulls arm 1 and gets 0; tells 0",
    ]
