"""RLlib and Tianshou, which start slowly, so that one process runs a script and then a probe."""

import json
import math

from frameworks.payoffs import FAR_ABOVE, least_payoff
from namespace import needs_namespace

PROBES = "tests/frameworks/probes"


def findings(output):
    return json.loads(output.splitlines()[-1])


@needs_namespace
def test_the_rllib_script_quiets_ray_and_learns_and_a_default_model_takes_the_flat_form(with_rllib):
    output = with_rllib(f"{PROBES}/rllib_defaults.py")
    found = findings(output)
    ways_out = ["reports_use", "leaves_loopback", "has_api_server", "asks_for_metadata"]
    assert found["switches"] == dict.fromkeys(ways_out, False)
    assert least_payoff(output) > FAR_ABOVE
    assert found["episode_steps"] == 18
    assert math.isfinite(found["loss"])


def test_the_tianshou_script_learns_and_its_wrapper_takes_every_aec_form(with_library):
    output = with_library("tianshou", f"{PROBES}/tianshou_episode.py")
    assert least_payoff(output) > FAR_ABOVE
    episodes = findings(output)
    assert [each["space"] for each in episodes] == ["Discrete", "MultiDiscrete"] + ["Discrete"] * 2
    for each in episodes:
        assert len(each["info_keys"]) == 1
        assert each["stacked_infos"]
        assert each["credited"] == each["earned"]
        assert sum(each["earned"]) > 0
