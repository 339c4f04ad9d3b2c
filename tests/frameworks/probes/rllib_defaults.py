"""Run in RLlib's environment: how the script starts Ray, and how it and a default model learn."""

import json
import os
import runpy
from contextlib import suppress
from pathlib import Path
from unittest import mock

SCRIPT = Path(__file__).parents[3] / "scripts/frameworks/rllib_ppo.py"


def switches_at_start():
    """What the script has set by itself when it calls `ray.init`, for which a mock stands in."""
    switches = {}

    def record(**options):
        from ray._private import node, ray_constants
        from ray._private.accelerators import tpu

        switches.update(
            reports_use=os.environ.get("RAY_USAGE_STATS_ENABLED") != "0",
            leaves_loopback=ray_constants.ENABLE_RAY_CLUSTER,
            has_api_server=node.Node.start_api_server.__module__.startswith("ray."),
            asks_for_metadata=tpu._get_tpu_metadata.__module__.startswith("ray."),
        )
        raise SystemExit

    with mock.patch.dict(os.environ):
        del os.environ["RAY_USAGE_STATS_ENABLED"], os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]
        main = runpy.run_path(str(SCRIPT))["main"]
        with mock.patch("ray.init", record), suppress(SystemExit):
            main()
    return switches


def train():
    """The script, and then a default model on the Ray that it has started."""
    import ray
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
    from ray.tune.registry import register_env

    import caos_env

    with mock.patch("ray.shutdown"):
        runpy.run_path(str(SCRIPT))["main"](steps=2_160)
    register_env("flat", lambda config: ParallelPettingZooEnv(caos_env.parallel_env(flat=True)))
    result = (
        PPOConfig()
        .environment("flat")
        .env_runners(num_env_runners=0)
        .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *args, **kwargs: "shared")
        .training(train_batch_size_per_learner=36, minibatch_size=36, num_epochs=1)
        .build_algo()
        .train()
    )
    ray.shutdown()
    return {
        "episode_steps": float(result["env_runners"]["episode_len_mean"]),
        "loss": float(result["learners"]["shared"]["total_loss"]),
    }


switches = switches_at_start()
# Ray starts for real only once it is known to be quiet.
quiet = switches and not any(switches.values())
print(json.dumps({"switches": switches} | (train() if quiet else {})))
