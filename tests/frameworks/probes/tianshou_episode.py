"""Run in Tianshou's environment: the script, and then what its wrapper makes of each form."""

import json
import runpy
from pathlib import Path

from tianshou.data import Batch
from tianshou.env import PettingZooEnv

import caos_env
from caos_agents.game import Game
from caos_agents.scenarios import scenario_aec

SCRIPT = Path(__file__).parents[3] / "scripts/frameworks/tianshou_dqn.py"


def episode(aec):
    env = PettingZooEnv(aec)
    _, info = env.reset(seed=0)
    infos, rewards, done = [info], [], False
    while not done:
        _, paid, done, _, info = env.step(env.action_space.sample())
        infos.append(info)
        rewards.append(list(paid))
    seats = [int(agent.removeprefix("agent_")) for agent in env.agents]
    return {
        "space": type(env.action_space).__name__,
        "info_keys": sorted({tuple(info) for info in infos}),
        "stacked_infos": Batch.stack(infos).shape == [len(infos)],
        "credited": [sum(hers) for hers in zip(*rewards, strict=True)],
        "earned": [sum(round.rewards[i] for round in aec.ledger.history.rounds) for i in seats],
    }


runpy.run_path(str(SCRIPT))["main"](steps=3_000)
prior = {"kind": "finite", "instances": [[0.8, 0.9, 0.7]], "weights": [1]}
forms = [caos_env.env(prior=prior), caos_env.env(prior=prior, factored=True, flat=True)]
forms.append(caos_env.env(prior=prior, flat=True))
print(json.dumps([episode(aec) for aec in [*forms, scenario_aec(Game(prior=prior), {0: "caos"})]]))
