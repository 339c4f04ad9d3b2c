import pytest

import caos_env
from caos_agents.game import Game
from caos_agents.scenarios import scenario

envs = pytest.importorskip("torchrl.envs")

pytestmark = pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")

FORMS = {
    "default": caos_env.parallel_env,
    "every phase": lambda: caos_env.parallel_env(relay="step", reports=True, forgery=True),
    "flat": lambda: caos_env.parallel_env(flat=True),
    "scenario": lambda: scenario(Game(), {1: "caos"}),
}


@pytest.fixture(scope="module", params=FORMS)
def wrapped(request):
    return envs.PettingZooWrapper(FORMS[request.param](), return_state=True, seed=0)


@pytest.fixture(scope="module")
def episode(wrapped):
    return wrapped.rollout(100)


def test_the_specs_describe_what_is_returned(wrapped):
    envs.check_env_specs(wrapped)


def test_the_agents_form_one_group(wrapped):
    assert wrapped.group_map == {"agent": wrapped.possible_agents}


def test_infos_become_tensors_with_the_same_keys_on_every_step(episode):
    infos = episode["next", "agent", "info"]
    assert set(infos.keys()) == {"round", "phase", "masked_actions"}
    assert infos["round"][:, 0].unique().tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_a_mask_is_never_all_zero_even_on_the_last_step(episode):
    assert episode["next", "terminated"][-1].item()
    assert episode["next", "agent", "action_mask"].any(dim=-1).all()


def test_receipts_come_from_a_method_and_not_through_tensors(wrapped, episode):
    assert wrapped._env.receipts("agent_0")
    assert not any("receipt" in str(key) for key in episode.keys(True, True))
