"""The measurements of benchmark.py: `python benchmark_jobs.py JOB JSON` prints one's figures."""

import json
import os
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import Any
from unittest import mock

import numpy as np

import caos_env
from caos_agents import Game
from caos_agents.audit import estimate, simulate, solve
from caos_agents.comparing import yardstick
from caos_agents.learned import Seat, search
from caos_agents.learned.training import Episodes
from caos_agents.scripted import Table
from caos_env import DiscreteActions, SeedStream

BATCH = 4_096
#: Plays some episodes, and returns the number of steps.
Workload = Callable[[], int]


def timed(
    work: Callable[[], Any], clock: Callable[[], float] = time.perf_counter
) -> tuple[Any, float]:
    start = clock()
    return work(), clock() - start


def in_turns(one: Workload, other: Workload, turns: int) -> tuple[float, float]:
    """Both rates by CPU time, from the turn with the median ratio. Both meet the same load."""
    runs = [(timed(one, time.process_time), timed(other, time.process_time)) for _ in range(turns)]
    rates = [(a[0] / a[1], b[0] / b[1]) for a, b in runs]
    return sorted(rates, key=lambda pair: pair[0] / pair[1])[turns // 2]


def pettingzoo_episodes(env: Any, episodes: int) -> Workload:
    """Random legal actions, drawn beforehand. Resets count towards the time."""
    script = []
    observations, _ = env.reset(seed=0)
    for seat, agent in enumerate(env.agents):
        env.action_space(agent).seed(seat)
    while env.agents:
        masks = {
            a: o["action_mask"] if isinstance(o, dict) else None for a, o in observations.items()
        }
        script.append({agent: env.action_space(agent).sample(masks[agent]) for agent in env.agents})
        observations, *_ = env.step(script[-1])

    def play() -> int:
        for _ in range(episodes):
            env.reset()
            for actions in script:
                env.step(actions)
        return episodes * len(script)

    return play


def batched_episodes(env: Any, *shape: int) -> Workload:
    """The same, for a `Seat` or a `VectorEnv`."""
    script, rng, done = [], np.random.default_rng(0), False
    env.reset(0)
    while not done:
        script.append(rng.choice(np.flatnonzero(env.action_mask()), shape))
        done = env.step(script[-1])[2]

    def play() -> int:
        for _ in range(5):
            env.reset()
            for actions in script:
                env.step(actions)
        return 5 * len(script) * shape[0]

    return play


class EmptyEnv:
    """Builds the dictionaries and arrays of the default game's step, and plays nothing."""

    def __init__(self) -> None:
        real = caos_env.parallel_env()
        self.action_space, self._names = real.action_space, real.possible_agents
        self._seen = real.reset(seed=0)[0]["agent_0"]
        self._length = real.settings.horizon * len(real.settings.phases)
        self._zeros, self._falses = (dict.fromkeys(self._names, each) for each in (0.0, False))

    def reset(self, seed: int | None = None) -> tuple[Any, Any]:
        self.agents, self._left = self._names.copy(), self._length + 1
        observations, *_, infos = self.step({})
        return observations, infos

    def step(self, actions: Any) -> tuple[Any, ...]:
        seen, mask = self._seen["observation"], self._seen["action_mask"]
        observations, infos = {}, {}
        for agent in self._names:
            observations[agent] = {"observation": seen.copy(), "action_mask": mask.copy()}
            infos[agent] = {"round": 1, "phase": 1, "masked_actions": 0}
        self._left -= 1
        if not self._left:
            self.agents = []
        return observations, self._zeros.copy(), self._falses.copy(), self._falses.copy(), infos


class PlainSeat:
    """Seat 0 with the environment's own observations, to which `Seat` adds a learner's columns."""

    def __init__(self, game: Game) -> None:
        self.game, self.seeds = game, SeedStream(BATCH)
        self.observations = caos_env.Observations(game.settings)
        self.actions = DiscreteActions(game.settings)

    def reset(self, seed: int | None = None) -> Any:
        others = self.game.profile()[1:]
        self.table = Table(self.game.settings, [None, *others], self.seeds.next(seed))
        return self.observations.encode(self.table.batch.view(0))

    def action_mask(self) -> Any:
        return self.actions.masks[self.table.batch.phase]

    def step(self, actions: Any) -> tuple[Any, Any, bool]:
        batch = self.table.batch
        rewards = self.table.step({0: self.actions.decode(batch.view(0), actions)})
        return self.observations.encode(batch.view(0)), rewards[:, 0], batch.done


def beside_rps(kind: str, turns: int) -> dict[str, float]:
    """Steps a second, ours and those of PettingZoo's rock-paper-scissors."""
    with warnings.catch_warnings(action="ignore"):
        from pettingzoo.classic import rps_v2

    caos_env.VectorEnv(caos_env.Settings(), BATCH).reset()  # A batch waits for the compiler.
    if kind == "parallel":
        ours = pettingzoo_episodes(caos_env.parallel_env(), 300)
    elif kind == "empty":
        ours = pettingzoo_episodes(EmptyEnv(), 300)
    elif kind == "plain":
        ours = batched_episodes(PlainSeat(Game()), BATCH)
    elif kind == "seat":
        ours = batched_episodes(Seat(Game(), 0, BATCH), BATCH)
    else:
        ours = batched_episodes(caos_env.VectorEnv(caos_env.Settings(), BATCH), BATCH, 3)
    rates = in_turns(ours, pettingzoo_episodes(rps_v2.parallel_env(), 100), turns)
    return dict(zip(("ours", "peer"), rates, strict=True))


def beside_coins(prior: dict[str, Any], turns: int) -> dict[str, float]:
    """PettingZoo steps a second, under a prior and under as many arms that pay 0 or 1."""
    ours = caos_env.parallel_env(prior=prior)
    coins = caos_env.parallel_env(arms=ours.settings.arms)
    for env in (ours, coins):
        caos_env.VectorEnv(env.settings, BATCH).reset()  # A batch waits for the compiler.
    rates = in_turns(pettingzoo_episodes(ours, 100), pettingzoo_episodes(coins, 100), turns)
    return dict(zip(("ours", "peer"), rates, strict=True))


def networks(sampling: bool) -> dict[str, float]:
    """The range of agent 0's exploitability in the default game, among untrained networks."""
    env, rng = caos_env.parallel_env(), np.random.default_rng(0)
    seen = env.reset(seed=0)[0]["agent_0"]
    sizes = len(seen["observation"]), 64, 64, len(seen["action_mask"])

    def network() -> Callable[[Any], Any]:
        *hidden, last = (rng.normal(0, n**-0.5, (n, m)) for n, m in pairwise(sizes))

        def act(seen: Any) -> Any:
            units = seen["observation"]
            for weights in hidden:
                units = np.tanh(units @ weights)
            odds = np.exp(units @ last) * seen["action_mask"]
            return odds / odds.sum(axis=1, keepdims=True) if sampling else odds.argmax(axis=1)

        return act

    table = yardstick(Game(), [network() for _ in env.agents], batched=True)
    return {end: table[f"exploitability_{end}"].dropna().iloc[0] for end in ("low", "high")}


def training() -> dict[str, float]:
    """The share of the default search that goes to the environment and the scripted agents."""
    search(Game(), steps=1_000, seeds=1)
    spent = []

    def counted(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            answer, seconds = timed(lambda: method(*arguments))
            spent.append(seconds)
            return answer

        return call

    counters: Any = {name: counted(getattr(Episodes, name)) for name in ("__init__", "step")}
    with mock.patch.multiple(Episodes, **counters), mock.patch.dict(os.environ, CAOS_CORES="1"):
        _, total = timed(lambda: search(Game()))
    return {"share": sum(spent) / total}


def value(quantity: str, episodes: int = 0, **keys: Any) -> dict[str, float]:
    """The time to solve a game once the code is compiled, and then to play it."""
    game = Game(**keys)
    key = "caos_efficient" if game.efficient else quantity
    solve(game.replace(horizon=max(2, game.settings.horizon // 3)), [key])
    values, seconds = timed(lambda: solve(game, [key]))
    figures = {"value": float(np.ravel(values[key])[0]), "seconds": seconds}
    if episodes:
        sample, seconds = timed(lambda: simulate(game, game.profile(), episodes=episodes))
        mean, _, high = estimate(sample.payoffs[:, 0])
        figures |= {"play_seconds": seconds, "mean": mean, "half": high - mean}
    return figures


def growth(key: str) -> dict[str, float]:
    """By how much the time and the memory of a batch grow, when one size is ten times the usual."""
    usual = {"episodes": 1_024, "horizon": 6, "agents": 3}
    small, large = random_episodes(**usual), random_episodes(**usual | {key: 10 * usual[key]})
    quick, slow = in_turns(small, large, turns=15)
    return {"seconds": quick / slow, "bytes": peak_bytes(large) / peak_bytes(small)}


def random_episodes(episodes: int, **keys: Any) -> Workload:
    """A batch of whole episodes, with random factored actions. It counts as one step."""
    settings = caos_env.Settings(**keys)
    env = caos_env.VectorEnv(settings, episodes, factored=True)
    shape = episodes, settings.agents, *env.actions.shape
    actions = np.random.default_rng(0).integers(2, size=shape)

    def play() -> int:
        env.reset(0)
        while not env.step(actions).done:
            pass
        return 1

    return play


def peak_bytes(work: Workload) -> int:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def long_episode(**keys: Any) -> dict[str, float]:
    """The time of one PettingZoo episode with factored actions."""
    env = caos_env.parallel_env(factored=True, **keys)
    env.reset(seed=0)
    actions = {agent: env.action_space(agent).sample() for agent in env.agents}
    start = time.perf_counter()
    while env.agents:
        env.step(actions)
    return {"seconds": time.perf_counter() - start}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
