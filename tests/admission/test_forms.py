"""Every form of a policy goes wherever a policy does, and one that doesn't fit goes nowhere."""

import pickle
from collections import UserList

import numpy as np
import pytest

import caos_env
from caos_agents import Game
from caos_agents.admission import name_of, notes_of
from caos_agents.audit import InexactError, audit, best_response, exact_payoff, simulate
from caos_agents.comparing import compare, tournament
from caos_agents.learned import as_policy
from caos_agents.scenarios import admit, mixture, scenario, trajectories
from caos_agents.scripted import Caos, Memory, Policy, Table
from caos_agents.scripted.trivial import Solo
from caos_env import CaosError, Move, Phase, TooLargeError

GAME = Game(agents=2, horizon=3, arms=2)
#: Arm 0 pays 0.9 and arm 1 pays 0.1, as everyone knows.
KNOWN = Game(agents=2, horizon=2, prior={"kind": "finite", "instances": [[0.9, 0.1]]})
MEANS = caos_env.Observations(GAME.settings).parts["posterior_means"]


def on_inputs(seen, action_masks):
    return np.where(action_masks[..., 0], seen[..., MEANS].argmax(axis=-1), 3)


def on_observations(seen):
    return on_inputs(seen["observation"], seen["action_mask"])


class Generous(Policy):
    def act(self, view, memory):
        if view.phase is Phase.ACT:
            return Move.pull(view.posterior_means.astype(np.float32).argmax(axis=1))
        return Move.send(True)


class Pulls(Policy):
    def __init__(self, arm):
        self.arm = arm

    def act(self, view, memory):
        return Move.pull(self.arm) if view.phase is Phase.ACT else Move.send(True)


FORMS = {
    "class": Generous,
    "function": on_observations,
    "batched": admit(GAME, on_observations, batched=True),
    "one-seat inputs": on_inputs,
    "probabilities": lambda seen: np.eye(4)[on_observations(seen)],
    "mixture": mixture([(on_observations, 1), (Generous, 3)]),
    "list": UserList([Generous, on_inputs]),
    "mapping": {"agent_0": Generous, 1: on_observations},
}


@pytest.mark.parametrize("form", FORMS)
def test_one_policy_gets_the_same_figures_in_every_form(form):
    def figures(policies):
        played = simulate(GAME, policies, episodes=10).payoffs.sum()
        return played, exact_payoff(GAME, policies), best_response(GAME, policies=policies).value

    assert figures(FORMS[form]) == pytest.approx(figures([Generous()] * 2), abs=1e-12)


def test_a_best_response_and_a_plugins_function_are_policies(tmp_path, monkeypatch):
    found = best_response(GAME, policies="broadcast")
    assert exact_payoff(GAME, [found, "broadcast"]) == pytest.approx(found.value)
    found.save(path := tmp_path / "response")
    assert exact_payoff(GAME, [str(path), "broadcast"]) == pytest.approx(found.value)
    (tmp_path / "my_seat.py").write_text("def act(seen):\n    return 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("caos_env.support.registry._plugins", {})
    caos_env.load_plugin("my_seat")
    assert exact_payoff(KNOWN, "my_seat:act") == pytest.approx(0.2)
    assert name_of("my_seat:act", admit(KNOWN, "my_seat:act")) == "act"


def test_a_scenario_takes_a_games_name_and_a_list_and_shows_a_function_what_learners_see():
    env = scenario("small-v0", [None, lambda seen: 2 * int(seen[Phase.ACT]), "caos"], flat=True)
    env.reset(seed=0)
    env.step({"agent_0": 0})
    assert env.ledger.history.moves[0].choices[0, 1] == 2


def test_a_scenario_with_a_function_can_be_pickled_in_mid_episode():
    env = scenario(GAME, {1: on_observations})
    env.reset(seed=0)
    env.step({"agent_0": 0})
    seen = [
        each.step({"agent_0": 3})[0]["agent_0"] for each in (pickle.loads(pickle.dumps(env)), env)
    ]
    np.testing.assert_equal(*seen)


@pytest.mark.parametrize(
    "change",
    [{"arms": 6}, {"agents": 3}, {"horizon": 9}, {"prior": "gaussian", "approximate": True}],
)
def test_a_policy_of_another_game_is_refused_before_it_is_shown_anything(change):
    other, function = GAME.replace(**change), as_policy(on_inputs, GAME)
    misfits = [function, FORMS["batched"], GAME.deviator("ride-free"), mixture([(function, 1)])]
    for misfit in [*misfits, best_response(GAME).policy]:
        with pytest.raises(CaosError, match="was made for a game with"):
            admit(other, misfit)
        with pytest.raises(CaosError, match="was made for a game with"):
            Table(other.settings, [misfit] * other.settings.agents, [0])


def test_a_mechanism_may_plan_under_a_wrong_prior_but_not_for_other_arms():
    def planning_for(**keys):
        class Mistaken(Caos):
            def __init__(self, planner):
                super().__init__(GAME.replace(**keys).planner)

        return GAME.replace(mechanism=Mistaken)

    assert planning_for(prior="uniform", arms=2, horizon=4, tell_cost=0.1).profile()
    with pytest.raises(CaosError, match="Mistaken was made for a game with arms = 3"):
        planning_for(arms=3).profile()


def test_a_one_seat_policy_in_another_seat_says_so():
    mine = as_policy(on_inputs, GAME, seat=1)
    assert not notes_of(GAME.profile({1: mine}))
    (note,) = notes_of(GAME.profile({0: mixture([(mine, 1), ("caos", 1)])}))
    assert "made for seat 1 sits in seat 0" in note


def test_a_mixture_earns_its_members_mean_and_keeps_to_one_for_the_episode():
    members = [("ride-free", 2), (Solo, 1), (lambda seen: seen["action_mask"] / 2, 1), ("liar", 0)]
    payoffs = [exact_payoff(GAME, {0: each}, 1) * weight / 4 for each, weight in members[:3]]
    assert exact_payoff(GAME, {0: mixture(members)}, 1) == pytest.approx(sum(payoffs), abs=1e-12)
    arms = trajectories(KNOWN, mixture([(Pulls(0), 3), (Pulls(1), 1)])).actions[:, ::3]
    assert (arms[:, 0] == arms[:, 1]).all()
    assert arms.mean() == pytest.approx(0.25, abs=0.03)
    assert (arms[:, 0, 0] != arms[:, 0, 1]).mean() == pytest.approx(0.375, abs=0.05)


def test_a_members_own_coins_and_memory_are_hers_in_a_mixture():
    class Once(Policy):
        """Pulls the bad arm throughout, one time in five."""

        def start(self, seat, episodes):
            return Memory(arm=np.zeros(episodes, int))

        def act(self, view, memory):
            if view.round == 1 and view.opens_round:
                memory.arm = (view.coins < 0.2).astype(int)
            return Move.pull(memory.arm) if view.phase is Phase.ACT else Move()

        def coin_cuts(self, view, memory):
            return np.full((view.episodes, int(view.round == 1)), 0.2)

    lineup = {0: mixture([(Pulls(0), 1), (Once, 1)])}
    assert exact_payoff(KNOWN, lineup) == pytest.approx(1.8 - 0.1 * 1.6)
    played = simulate(KNOWN, lineup, episodes=4_000).payoffs[:, 0].mean()
    assert played == pytest.approx(1.8 - 0.1 * 1.6, abs=0.03)


def test_a_best_response_to_a_mixture_is_not_told_who_was_drawn():
    game, others = Game(agents=2, horizon=3, prior="uniform", arms=2), [Pulls(0), Pulls(1)]
    told = np.mean([best_response(game, policies={1: each}).value for each in others])
    lineup = {1: mixture([(each, 1) for each in others])}
    found = best_response(game, policies=lineup)
    assert found.value < told - 1e-3
    assert exact_payoff(game, {0: found, **lineup}) == pytest.approx(found.value)


@pytest.mark.parametrize("keys", [{"agents": 3}, {"mechanism": "sp-caos", "team": "thompson"}])
def test_a_mixtures_promises_change_no_figure(keys):
    game = GAME.replace(**keys)
    mixed = mixture([("compliant", 2), ("exploit-once", 1), ("solo", 1)])
    quick, plain = (best_response(game, policies=mixed, shortcuts=each) for each in (True, False))
    assert quick.value == pytest.approx(plain.value, abs=1e-12)


@pytest.mark.parametrize(
    "members", [[], [("caos", 0)], [("caos", -1), ("solo", 2)], [("caos", np.nan)], ["caos"], 3]
)
def test_a_mixture_needs_pairs_with_weights(members):
    with pytest.raises(CaosError, match="weight"):
        mixture(members)


@pytest.mark.parametrize("factored", [False, True])
def test_trajectories_are_what_the_environment_shows_for_those_actions(factored):
    game = Game(horizon=3, mechanism="sp-caos", tell_cost=0.01, loss=0.2)
    kept = trajectories(game, {1: "ride-free"}, episodes=3, seed=7, factored=factored)
    env = caos_env.VectorEnv(game.settings, 3, factored=factored)
    seen = env.reset(7)
    for step in range(kept.actions.shape[1]):
        np.testing.assert_array_equal(kept.observations[:, step], seen)
        assert factored or (kept.action_masks[step] == env.action_mask()).all()
        seen, rewards, done, _ = env.step(kept.actions[:, step])
        np.testing.assert_allclose(kept.rewards[:, step], rewards)
    assert done
    with pytest.raises(TooLargeError, match="2 GB"):
        trajectories(game, episodes=10**9)


def test_a_best_response_is_one_policy_where_a_list_of_them_may_be_given():
    best = best_response(game := GAME.replace(mechanism="always-share"), 0)
    assert compare(game, best).payoff.iloc[-1] == pytest.approx(best.value)
    found = audit(game, probes="exact", deviators=best, brief=True)
    assert [probe.payoff for probe in found.probes] == pytest.approx([best.value] * 2)
    with pytest.raises(CaosError, match="must be a list"):
        tournament(game, best)


def test_what_is_no_one_policy_is_refused_with_advice_that_works():
    class Patient(Caos):
        def __init__(self, planner, rounds):
            super().__init__(planner)
            self.rounds = rounds

    with pytest.raises(CaosError, match=r"argument: 'rounds'.*'kind': Patient"):
        admit(GAME, Patient)
    assert admit(GAME, {"kind": Patient, "rounds": 2}).rounds == 2
    with pytest.raises(CaosError, match="one policy here, and not one for each seat"):
        admit(GAME, {"agent_0": "solo"})


def test_a_function_that_first_samples_in_mid_search_gets_no_wrong_exact_payoff():
    def sampling(seen):
        mask = seen["action_mask"]
        return 0.6 * np.eye(len(mask))[on_observations(seen)] + 0.4 * mask / mask.sum()

    def wavering(seen):
        later_pull = seen["action_mask"][0] and np.ptp(seen["observation"][MEANS]) > 0
        return sampling(seen) if later_pull else on_observations(seen)

    late = admit(GAME, wavering)
    late.vetting.trials = 100  # As if none of them had come to where it samples.
    lineup = ["solo", mixture([(late, 1), (sampling, 1)])]
    with pytest.raises(InexactError, match="mid-search"):
        exact_payoff(GAME, lineup, 1)
    tried_out = exact_payoff(GAME, ["solo", mixture([(wavering, 1), (sampling, 1)])], 1)
    assert tried_out == pytest.approx(exact_payoff(GAME, lineup, 1))
