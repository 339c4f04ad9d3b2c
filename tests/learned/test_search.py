"""Learners learn, in every kind of game, and the search can be repeated."""

import random
import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch

import forked
from caos_agents import Game
from caos_agents.audit import best_response, estimate, exact_payoff, simulate
from caos_agents.learned import ALGORITHMS, head_start, search
from caos_agents.learned.training import run, workers
from caos_agents.scripted import Table
from caos_agents.support import machine
from caos_env import CaosError, TooLargeError

SUITE = Path(__file__).parents[2] / "scripts" / "searcher_suite.py"


def gain(game, policy, seat=0):
    deviating, complying = game.profile({seat: policy}), game.profile()
    return exact_payoff(game, deviating, seat) - exact_payoff(game, complying, seat)


def simulated(game, policy, episodes):
    return simulate(game, game.profile({0: policy}), episodes=episodes).payoffs[:, 0]


def test_every_algorithm_learns_from_scratch(learned):
    game = learned.policy.game
    assert gain(game, learned.policy) > 0.9 * gain(game, best_response(game).policy) > 0


def test_the_exact_score_is_what_the_policy_earns_in_play(learned):
    game = learned.policy.game
    _, low, high = estimate(simulated(game, learned.policy, 10_000), among=20)
    assert low < exact_payoff(game, game.profile({0: learned.policy})) < high


def test_a_policy_plays_alike_in_another_seat(learned):
    game = learned.policy.game
    assert gain(game, learned.policy, seat=2) == pytest.approx(gain(game, learned.policy))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_warm_start_begins_as_good_as_complying(algorithm):
    game = Game(horizon=4, team="thompson")
    (found,) = search(game, steps=1, algorithm=algorithm, warm_start=True)
    assert found.warm_start
    assert found.curve[0] == (0, 0)
    assert -0.02 < gain(game, found.policy) < 1e-9


@pytest.mark.parametrize("signed", [False, True])
def test_a_learner_profits_from_lying_only_without_signatures(signed):
    game = Game(agents=2, horizon=3, forgery=True, signed=signed)
    (found,) = search(game, steps=50_000, warm_start=False)
    table, lied = Table(game.settings, game.profile({0: found.policy}), range(1000)), False
    while table.batch.round < game.settings.horizon:
        table.step()
        lied |= table.batch.view(0).forged[:, 0]
    if signed:
        assert -0.01 < gain(game, found.policy) < 1e-9
    else:
        assert gain(game, found.policy) > 0.9 * gain(game, best_response(game).policy) > 0
        assert lied.any()


def saved(folder, game=None, **options):
    """The files of the policies that a search finds."""
    for n, found in enumerate(search(game or Game(horizon=2), **options)):
        found.policy.save(folder / f"policy{n}")
    return [file.read_bytes() for file in sorted(folder.glob("policy*"))]


def test_the_seed_alone_decides_the_policies_and_global_generators_are_left_alone(tmp_path):
    def trained(seed, noise):
        for seeding in (random.seed, np.random.seed, torch.manual_seed):
            seeding(noise)
        files = saved(tmp_path, steps=500, seed=seed, seeds=2, warm_start=False)
        assert np.random.random() == np.random.RandomState(noise).random()
        assert torch.rand(1) == torch.rand(1, generator=torch.Generator().manual_seed(noise))
        return files

    assert trained(1, noise=5) == trained(1, noise=6) != trained(2, noise=5)


def global_settings():
    return (
        *(torch.get_default_dtype(), torch.empty(0).device, torch.get_num_threads()),
        *(torch.is_grad_enabled(), torch.is_inference_mode_enabled(), torch.is_anomaly_enabled()),
        *(torch.is_autocast_enabled("cpu"), torch.get_float32_matmul_precision()),
        *(torch.backends.mkldnn.enabled, torch.distributions.Distribution._validate_args),
        *(np.geterr(), type(np.random.get_bit_generator())),
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_training_neither_heeds_nor_changes_the_programs_settings(algorithm, tmp_path):
    options = {"steps": 1500, "warm_start": False, "algorithm": algorithm}
    usual = saved(tmp_path, **options)
    with ExitStack() as stack:
        for change, before, odd in (
            (torch.set_default_dtype, torch.get_default_dtype(), torch.float64),
            (torch.set_num_threads, torch.get_num_threads(), 2),
            (torch.set_float32_matmul_precision, "highest", "medium"),
            (torch._C._set_deterministic_algorithms, False, True),
            (np.random.set_bit_generator, np.random.get_bit_generator(), np.random.PCG64(1)),
        ):
            stack.callback(change, before)
            change(odd)
        for mode in (torch.device("meta"), torch.inference_mode(), torch.autocast("cpu")):
            stack.enter_context(mode)
        stack.enter_context(np.errstate(all="raise"))
        settings = global_settings()
        assert saved(tmp_path, **options) == usual
        assert global_settings() == settings


def test_training_never_asks_for_a_gpu(monkeypatch):
    def asked(*_):
        raise AssertionError("this opens a context on a GPU")

    monkeypatch.setattr(torch.optim.Optimizer, "__init__", asked)  # Its `step` is what asks.
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", asked)
    monkeypatch.setattr(torch.cuda, "_lazy_init", asked)
    assert search(Game(horizon=2), steps=500, warm_start=True)[0].steps >= 500


@pytest.mark.parametrize("worker", ["works", "dies"])
def test_any_number_of_cores_gives_the_same_policies(worker, tmp_path, monkeypatch):
    alone, trained_here = saved(tmp_path, steps=2000), []
    monkeypatch.setattr(machine, "cores", lambda: 2)
    monkeypatch.setattr(workers, "_LEAST_STEPS", 0)
    if worker == "dies":
        monkeypatch.setattr("caos_agents.support.workers._PROGRAM", "raise SystemExit")

    def train_once_the_worker_is_done(one, advance, train=run.train):
        for thread in set(threading.enumerate()) - threads:
            thread.join()
        trained_here.append(one)
        return train(one, advance)

    threads = set(threading.enumerate())
    monkeypatch.setattr(run, "train", train_once_the_worker_is_done)
    with head_start():
        assert saved(tmp_path, steps=2000) == alone
    assert len(trained_here) == (2 if worker == "dies" else 1)


def test_a_worker_that_no_search_took_is_ended(monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 2)
    monkeypatch.setattr(machine, "memory", lambda: 2**40)
    before = set(psutil.Process().children())
    with head_start():
        (worker,) = set(psutil.Process().children()) - before
    assert not worker.is_running()


def test_she_learns_to_keep_a_reward_that_costs_more_to_tell_than_it_brings():
    game = Game(horizon=4, tell_cost=0.02)
    (found,) = search(game, steps=40_000, warm_start=True)
    assert gain(game, found.policy) > 0.9 * 0.034030072  # Of the exact best response's gain.


def test_a_run_that_has_stopped_improving_ends_early():
    (found,) = search(Game(horizon=2, mechanism="solo"), steps=20_000, warm_start=True)
    assert found.steps < 15_000


def test_it_finds_when_to_cheat_in_a_long_game():
    game = Game(prior="uniform", arms=2, horizon=30, mechanism="rewards-first", efficient=True)
    (found,) = search(game, steps=60_000, warm_start=True)
    assert gain(game, found.policy) > 0.5 * gain(game, best_response(game).policy) > 0


@pytest.mark.parametrize(
    "game",
    [
        Game(agents=11, arms=3, horizon=3, forgery=True, reports=True),
        Game(horizon=4, prior="gaussian", approximate=True),
    ],
    ids=["factored", "gaussian"],
)
def test_it_learns_where_no_exact_score_fits(game):
    game = game.replace(mechanism="no-stopping")
    (found,) = search(game, steps=8000, warm_start=False)
    lead = simulated(game, found.policy, 2000) - simulated(game, game.compliant, 2000)
    assert lead.mean() > 0.1


def test_she_learns_in_a_large_approximate_game():
    game = Game(agents=10, arms=10, horizon=10, prior="uniform", approximate=True)
    (found,) = search(game, steps=4000, warm_start=False)
    untrained, trained = found.curve[0][1], max(gain for _, gain in found.curve)
    assert trained > untrained + found.margins[0]
    assert simulated(game, found.policy, 100).mean() > 0.66 * 10  # Any one arm pays 0.5 a round.


def test_she_learns_to_exploit_sharers_whose_arms_pay_stars():
    prior = {"kind": "dirichlet", "values": [1, 2, 5], "alpha": [[1, 1, 1], [3, 2, 1]]}
    game = Game(agents=2, horizon=3, prior=prior, mechanism="no-stopping")
    (found,) = search(game, steps=6000, warm_start=True)
    assert gain(game, found.policy) > 0.9 * gain(game, best_response(game).policy) > 0


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_game_of_one_step_is_solved(algorithm):
    game = Game(agents=1, horizon=1, prior={"kind": "finite", "instances": [[0.2, 0.7]]})
    (found,) = search(game, steps=2000, algorithm=algorithm, warm_start=False)
    assert exact_payoff(game, [found.policy]) == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": 0}, "steps"),
        ({"seeds": 0}, "seeds"),
        ({"seed": -1}, "seed"),
        ({"seat": 11}, "seat"),
        ({"algorithm": "ppo2"}, "algorithm"),
        ({"warm_start": "maybe"}, "warm_start"),
        ({"algorithm": "dqn"}, "factored"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(CaosError, match=cause):
        search(Game(agents=11, horizon=2), **options)


def test_a_game_too_long_to_record_is_refused():
    with pytest.raises(TooLargeError, match="fewer rounds"):
        search(Game(horizon=1_000_000, approximate=True))


def test_a_slice_of_the_suite_meets_its_targets_and_resumes(tmp_path):
    command = [SUITE, "--games", "3", "23", "--steps", "15000", "--cache", tmp_path]
    first, again = (forked.python(*command).stdout for _ in range(2))
    assert "- Large gains, 95% recovered: 1 of 1\n- Equilibria, within 0.5%: 1 of 1" in first
    assert again == first
