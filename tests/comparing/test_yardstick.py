import numpy as np
import pytest

import caos_env
from caos_agents.audit import best_response, exact_payoff, simulate, solve, yardstick
from caos_agents.game import Game
from caos_agents.scripted import Caos, Player, Policy
from caos_env import CaosError, Move, Phase

#: Arm 1 looks better, but arm 0 is worth a try.
PRIOR = {"kind": "finite", "instances": [[0.9, 0.55], [0.1, 0.55]], "weights": [1, 1]}
GAME = Game(agents=2, horizon=3, prior=PRIOR)
PARTS = caos_env.Observations(GAME.settings).parts
SILENCE, TO_ALL = 2, 3
AGENTS = ["agent_0", "agent_1"]


def part(seen, name):
    return seen["observation"][..., PARTS[name]]


def pulling(seen, arm, message=TO_ALL):
    return np.where(seen["action_mask"][..., 0], arm, message)


def generous(seen):
    return pulling(seen, part(seen, "posterior_means").argmax(axis=-1))


class Generous(Policy):
    def act(self, view, memory):
        if view.phase is Phase.ACT:
            return Move.pull(view.posterior_means.astype(np.float32).argmax(axis=1))
        return Move.send(True)


class Grudge:
    """Among her own kind she is `generous`, so her memory shows only off the path."""

    def __call__(self, seen):
        if part(seen, "phase")[Phase.ACT]:
            opening = part(seen, "round")[0] == 0
            self.angry = not opening and (self.angry or not part(seen, "told").any())
        arm = part(seen, "posterior_means").argmax()
        return pulling(seen, arm, SILENCE if self.angry else TO_ALL)


def gain(policies, seat):
    return best_response(GAME, seat, policies=policies).value - exact_payoff(GAME, policies, seat)


def test_the_references_are_the_solvers_values():
    table, values = yardstick(Game(), "caos", episodes=2000), solve(Game())
    known = [values["solo"], values["caos"][0], values["first_best"]]
    for column in ("payoff", "payoff_low", "payoff_high"):
        assert table.loc["solo":, column].tolist() == pytest.approx(known)
    assert (table["payoff"] + table["regret"]).tolist() == pytest.approx([6 * 0.9] * 7)
    assert table.loc["profile", "payoff_low"] < known[1] < table.loc["profile", "payoff_high"]
    assert table.loc["profile", "exploitability"] == 0


@pytest.mark.parametrize("batched", [False, True])
def test_a_function_scores_as_the_same_policy_does(batched):
    table = yardstick(GAME, generous, episodes=200, seed=4, batched=batched)
    profile = [Generous()] * 2
    sample = simulate(GAME, profile, episodes=200, seed=4)
    assert table.loc[AGENTS, "payoff"].tolist() == pytest.approx(sample.payoffs.mean(axis=0))
    assert table.loc[AGENTS, "regret"].tolist() == pytest.approx(sample.regrets.mean(axis=0))
    gains = [gain(profile, seat) for seat in range(2)]
    assert min(gains) > 0.01
    assert table.loc[AGENTS, "exploitability"].tolist() == pytest.approx(gains)


def test_a_stubborn_seat_is_exploitable_by_what_solo_would_earn_her():
    table = yardstick(GAME, {0: lambda seen: pulling(seen, 0, SILENCE), 1: "solo"}, episodes=50)
    missed = table.loc["solo", "payoff"] - 3 * 0.5
    assert table.loc[:"agent_1", "exploitability"].tolist() == pytest.approx([missed, missed, 0])


def test_stateful_functions_get_their_true_payoff_and_no_exact_figure():
    players = [Player(GAME.compliant, GAME.settings) for _ in AGENTS]
    table = yardstick(GAME, players, episodes=100, batched=True, effort="quick")
    assert table["payoff"].equals(yardstick(GAME, "caos", episodes=100)["payoff"])
    assert table["exploitability"].isna().all()
    assert "remembers" in table.loc["profile", "note"]


def test_a_memory_that_shows_only_off_the_path_is_found():
    table = yardstick(GAME, [Grudge(), Grudge()], episodes=20)
    assert table["exploitability"].isna().all()
    assert "remembers" in table.loc["profile", "note"]


def test_one_stateful_function_in_several_seats_plays_as_separate_ones_do():
    one, two = (
        yardstick(GAME, p, episodes=20, exact=False) for p in (Grudge(), [Grudge(), Grudge()])
    )
    assert one["payoff"].equals(two["payoff"])


@pytest.mark.parametrize("batched", [False, True])
def test_reset_is_called_as_each_episode_begins(batched):
    class Counter:
        def reset(self):
            self.steps = 0

        def __call__(self, seen):
            self.steps += 1
            return pulling(seen, int(self.steps > 3))

    def clocked(seen):
        return pulling(seen, part(seen, "round")[..., 0] > 0)

    options = {"episodes": 30, "batched": batched, "exact": False}
    counted = yardstick(GAME, [Counter(), Counter()], **options)
    assert counted["payoff"].equals(yardstick(GAME, clocked, **options)["payoff"])


def test_random_play_gets_its_true_payoff_and_no_exact_figure():
    random = np.random.default_rng(0)
    table = yardstick(GAME, lambda seen: random.integers(4), episodes=300)
    assert table.loc["profile", "payoff_low"] < 3 * 0.525 < table.loc["profile", "payoff_high"]
    assert table["exploitability"].isna().all()
    assert "at random" in table.loc["profile", "note"]
    assert "masked out" in table.loc["agent_0", "note"]


@pytest.mark.parametrize("window", [(0, 0.3), (0, 1e-4), (0.7, 0.75), (0.4, 0.40001)])
def test_a_function_of_the_draw_is_exact_only_in_a_row_that_says_the_draw_is_fixed(window):
    def moody(seen):
        draw = part(seen, "draw")[..., 0]
        return np.where((window[0] < draw) & (draw < window[1]), pulling(seen, 0), generous(seen))

    table = yardstick(GAME, moody, episodes=500, batched=True, steps=0)
    assert table.loc[:"agent_1", "exploitability"].isna().all()
    assert "public draw" in table.loc["profile", "note"]
    fixed, profile = table.loc["profile, draw fixed"], [Generous()] * 2
    assert fixed["payoff"] == pytest.approx(exact_payoff(GAME, profile))
    assert fixed["exploitability"] == pytest.approx(gain(profile, 0))


def test_a_coin_that_almost_never_matters_costs_the_exact_figure():
    def shaky(seen):
        return pulling(seen, 0) if np.random.rand() < 1e-9 else generous(seen)

    table = yardstick(GAME, shaky, episodes=20)
    assert table["exploitability"].isna().all()
    assert "at random" in table.loc["profile", "note"]


def test_a_batched_function_that_mixes_its_episodes_gets_no_exact_figure():
    def herding(seen):
        return pulling(seen, part(seen, "posterior_means").mean(axis=0).argmax())

    table = yardstick(GAME, herding, episodes=20, batched=True, steps=0)
    assert table["exploitability"].isna().all()
    assert "batched=False" in table.loc["profile", "note"]


def test_a_misspelt_rule_is_noted_beside_its_figures():
    class Misspelt(Caos):
        def tell_too(self, view, memory):
            return view.others

    table = yardstick(GAME, Misspelt, episodes=20, exact=False)
    assert "Did you mean tell_to?" in table.loc["profile", "note"]


def test_under_loss_the_caos_row_is_what_complying_really_earns():
    game = Game(agents=2, horizon=3, loss=0.3, tell_cost=0.01)
    earned = yardstick(game, "solo", episodes=20, exact=False).loc["caos", "payoff"]
    assert earned == pytest.approx(exact_payoff(game, game.profile()))
    assert earned < solve(game, ["caos"])["caos"][0] - 0.005


def test_flat_observations_and_factored_actions_are_taken():
    def factored(seen):
        return [seen[PARTS["posterior_means"]].argmax(), 1]

    table = yardstick(GAME, factored, episodes=30, flat=True, factored=True)
    assert table.equals(yardstick(GAME, generous, episodes=30))


def test_a_search_that_does_not_fit_leaves_the_payoffs_and_gives_its_reason():
    table = yardstick(GAME, generous, episodes=50, batched=True, max_worlds=10)
    assert table["payoff"].notna().all()
    assert table["exploitability"].isna().all()
    assert "max_worlds" in table.loc["profile", "note"]


def test_a_game_past_the_solver_still_scores_the_profile():
    game = Game(prior="gaussian", arms=2, horizon=3)
    table = yardstick(game, lambda seen: 0, episodes=20)
    assert table.loc[:"agent_2", "payoff"].notna().all()
    assert "Gaussian" in table.loc["profile", "note"]
    assert np.isnan(table.loc["first-best", "payoff"])
    assert table.loc["first-best", "note"]


@pytest.mark.parametrize(
    ("policies", "cause"),
    [
        ([generous], "1 policies for 2 agents"),
        ({1: lambda seen: 4}, "agent_1.*outside"),
        (lambda seen: 0.5, "every seat gave no valid action"),
        ([generous, lambda seen: (0, None)], "agent_1 gave no valid action"),
        (None, "unknown policy"),
    ],
)
def test_bad_policies_are_refused_by_name(policies, cause):
    with pytest.raises(CaosError, match=cause):
        yardstick(GAME, policies, episodes=5)


def coin_tosser(seen):
    """Explores one time in five, and always tells."""
    odds = np.eye(4)[generous(seen)]
    return np.where(seen["action_mask"][..., :1], 0.8 * odds + [0.1, 0.1, 0, 0], odds)


def test_probabilities_give_an_exact_gain_and_samples_a_range_that_holds_it():
    def sampling(seen):
        return (random.random((len(seen["observation"]), 1)) > coin_tosser(seen).cumsum(1)).sum(1)

    random = np.random.default_rng(0)
    known = yardstick(GAME, coin_tosser, batched=True, episodes=100)
    found = yardstick(GAME, sampling, batched=True, episodes=10_000, effort="quick")
    gains, ranges = known.loc[AGENTS, "exploitability"], found.loc[AGENTS]
    assert known.loc["profile", "nash_conv_low"] == pytest.approx(gains.sum())
    assert (ranges["exploitability_low"] > 0).all()
    assert gains.between(ranges["exploitability_low"], ranges["exploitability_high"]).all()
    assert found.loc["profile", "nash_conv_high"] == ranges["exploitability_high"].sum()


def test_episodes_or_a_budget_bound_the_calls():
    def counted(seen):
        calls.append(None)
        return generous(seen)

    calls, steps = [], 3 * 3
    yardstick(GAME, {0: counted}, episodes=20, exact=False)
    assert 20 * steps <= len(calls) <= 22 * steps
    calls.clear()
    table = yardstick(GAME, {0: counted}, episodes=20, max_calls=300)
    assert len(calls) <= 300
    assert table.loc[AGENTS, "exploitability_high"].notna().all()


def test_the_callback_logs_a_range_as_the_model_trains():
    sb3 = pytest.importorskip("sb3_contrib")
    from caos_agents.comparing import YardstickCallback
    from caos_agents.learned import SelfPlayVecEnv

    callback = YardstickCallback(GAME, every=10**6, episodes=200)
    options = {"n_steps": 9, "batch_size": 72, "n_epochs": 1, "seed": 0, "device": "cpu"}
    sb3.MaskablePPO("MlpPolicy", SelfPlayVecEnv(GAME, episodes=4), **options).learn(100, callback)
    assert [point["steps"] for point in callback.curve] == [0, 144]
    assert all(0 <= p["exploitability_low"] < p["exploitability_high"] for p in callback.curve)
