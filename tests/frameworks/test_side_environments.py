"""RLlib and Tianshou, each in an environment of its own."""

import json
import math

import pytest

from namespace import needs_namespace

PROBES = "tests/frameworks/probes"


@pytest.fixture(scope="module")
def rllib(with_rllib):
    return json.loads(with_rllib(f"{PROBES}/rllib_defaults.py").splitlines()[-1])


@needs_namespace
def test_the_rllib_script_quiets_ray_by_itself_before_starting_it(rllib):
    ways_out = ["reports_use", "leaves_loopback", "has_api_server", "asks_for_metadata"]
    assert rllib["switches"] == dict.fromkeys(ways_out, False)


@needs_namespace
def test_rllibs_default_model_trains_on_the_flat_observation(rllib):
    assert rllib["episode_steps"] == 18
    assert math.isfinite(rllib["loss"])


def test_tianshou_takes_the_aec_form_with_fixed_info_keys_and_no_multibinary(with_library):
    output = with_library("tianshou", f"{PROBES}/tianshou_episode.py")
    episodes = json.loads(output.splitlines()[-1])
    assert [each["space"] for each in episodes] == ["Discrete", "MultiDiscrete"] + ["Discrete"] * 2
    for each in episodes:
        assert len(each["info_keys"]) == 1
        assert each["stacked_infos"]
        assert each["credited"] == each["earned"]
        assert sum(each["earned"]) > 0
