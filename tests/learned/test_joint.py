"""Several seats that learn as one."""

from pathlib import Path

import numpy as np
import pytest

from caos_agents import Game
from caos_agents.audit import audit, exact_payoff, simulate
from caos_agents.learned import learn_installed, load_policy, search

pytestmark = pytest.mark.skipif(not learn_installed(), reason="needs the learn extra")


def test_a_pair_learns_most_of_its_exact_gain():
    options = {"probes": "learned,exact", "steps": 20_000, "warm_start": True}
    learned, exact = audit(Game(horizon=3), together=[0, 2], **options).probes
    assert learned.exact
    assert 0.8 * exact.gain < learned.gain < exact.gain + 1e-9
    assert len(learned.margins) == len(learned.curve)
    assert max(learned.margins) > 0


@pytest.mark.parametrize(
    ("algorithm", "keys"),
    [
        ("recurrent-ppo", {"team": "thompson", "mechanism": "sp-caos"}),
        ("dqn", {"tell_cost": 0.05, "loss": 0.2}),
    ],
)
def test_a_saved_pact_plays_as_it_is_scored(tmp_path, algorithm, keys):
    game = Game(arms=2, horizon=3, **keys)
    (found,) = search(game, together=[1, 2], steps=1, algorithm=algorithm, warm_start=False)
    found.policy.save(tmp_path / "pact.safetensors")
    loaded = {seat: load_policy(tmp_path / "pact.safetensors", game) for seat in (1, 2)}
    payoffs = simulate(game, game.profile(loaded), episodes=4_000).payoffs
    profile = game.profile(dict.fromkeys((1, 2), found.policy))
    exact = [exact_payoff(game, profile, seat) for seat in range(3)]
    assert np.all(abs(payoffs.mean(axis=0) - exact) < 4 * payoffs.std(axis=0) / 4_000**0.5)


def test_a_stored_pact_still_earns_what_it_did():
    game = Game()
    pact = load_policy(Path(__file__).parents[1] / "data" / "policy-v3.safetensors", game)
    gain = exact_payoff(game, game.profile({0: pact, 1: pact})) - exact_payoff(game, game.profile())
    assert gain == pytest.approx(0.18707, abs=1e-5)
