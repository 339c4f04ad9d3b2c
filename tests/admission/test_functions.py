"""A user's function is played as it really plays, and is exact only if it is pure."""

import itertools
import random

import numpy as np
import pytest

import caos_env
from caos_agents import Game
from caos_agents.admission import SharedMemoryError, masked, why_inexact, with_fixed_draw
from caos_agents.audit import exact_payoff, simulate
from caos_agents.contract import InexactError
from caos_agents.learned import as_policy
from caos_agents.scenarios import admit, scenario, trajectories
from caos_agents.scripted import Player, Table
from caos_env import CaosError, Phase, TooLargeError

GAME = Game(agents=2, horizon=3, prior={"kind": "finite", "instances": [[0.9, 0.1]]})
PARTS = caos_env.Observations(GAME.settings).parts
SILENCE, STEPS = 2, 9
COUNT = itertools.count()


def part(seen, name):
    return seen["observation"][..., PARTS[name]]


def opens(seen):
    return part(seen, "round").max() == 0 and part(seen, "phase")[..., Phase.ACT].all()


def pulling(seen, arm):
    return np.where(seen["action_mask"][..., 0], arm, SILENCE)


def tired(steps, seen):
    """The good arm in the first round, and then the bad one."""
    steps[:] = [1 if opens(seen) else steps[0] + 1]
    return pulling(seen, int(steps[0] > 3))


class Tiring:
    def __init__(self):
        self.steps = [0]

    def __call__(self, seen):
        return tired(self.steps, seen)


def closure():
    steps = [0]
    return lambda seen: tired(steps, seen)


GLOBAL_STEPS = [0]


def in_a_global(seen):
    return tired(GLOBAL_STEPS, seen)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("make", [Tiring, closure, lambda: Tiring().__call__])
def test_one_function_that_remembers_has_a_memory_for_each_seat_and_episode(make, batched):
    mine = admit(GAME, make(), batched=batched)
    assert Table(GAME.settings, [mine] * 2, range(5)).play() == pytest.approx(np.full((5, 2), 1.1))
    with pytest.raises(InexactError, match="remembers"):
        exact_payoff(GAME, mine)
    assert simulate(GAME, mine, episodes=5).payoffs == pytest.approx(np.full((5, 2), 1.1))


def test_a_batched_function_is_shown_its_whole_batch_at_every_step():
    played = Table(
        GAME.settings, GAME.profile({0: admit(GAME, Tiring(), batched=True)}), range(20_000)
    )
    assert played.play()[:, 0].mean() == pytest.approx(1.1)


def test_copies_of_a_function_that_remembers_and_samples_toss_their_own_coins():
    class Moody:
        def __init__(self):
            self.random, self.arm = np.random.default_rng(0), 0

        def __call__(self, seen):
            self.arm = self.random.integers(2) if opens(seen) else self.arm
            return pulling(seen, self.arm)

        def reset(self):
            self.arm = None

    payoffs = Table(GAME.settings, [admit(GAME, Moody())] * 2, range(40)).play().round(6)
    assert {tuple(each) for each in payoffs} == set(itertools.product([0.3, 2.7], repeat=2))


def test_luck_that_a_function_carries_in_a_key_is_never_copied():
    class Keyed:
        key = 1

        def __call__(self, seen):
            self.key = self.key * 48_271 % 2_147_483_647
            return self.key >> 8 & 3

    class Recurrent(Keyed):
        def reset(self):
            self.hidden = 0

    first, second = simulate(GAME, Keyed(), episodes=10).payoffs.T
    assert (first != second).any()
    with pytest.raises(SharedMemoryError):
        simulate(GAME, Recurrent(), episodes=10)


def test_a_hidden_state_that_seldom_changes_an_action_is_not_shared():
    class Faint:
        hidden = np.zeros(1)

        def __call__(self, seen):
            self.hidden = np.zeros(1) if opens(seen) else self.hidden + 1
            return pulling(seen, self.hidden[0] > STEPS)  # Never, unless seats share it.

    assert simulate(GAME, Faint(), episodes=3).payoffs == pytest.approx(np.full((3, 2), 2.7))


def test_a_player_in_every_seat_plays_as_its_policy_does():
    game = Game(horizon=3)
    played = (Player(game.compliant, game.settings), "caos")
    np.testing.assert_equal(*(trajectories(game, each, episodes=6).actions for each in played))
    with pytest.raises(InexactError, match="remembers"):
        exact_payoff(game, played[0])


def test_a_memory_that_cannot_be_copied_plays_one_seat_only():
    assert simulate(GAME, {0: in_a_global}, episodes=5).payoffs[:, 0] == pytest.approx([1.1] * 5)
    env = scenario(GAME, {0: in_a_global})
    for _ in range(3):  # An episode that is given up is no second one.
        env.reset(seed=0)
        env.step({"agent_1": 0})
    with pytest.raises(SharedMemoryError, match="separate object for each seat"):
        simulate(GAME, in_a_global, episodes=5)
    with pytest.raises(SharedMemoryError):
        Table(GAME.settings, GAME.profile({0: in_a_global}), range(2)).play()


def test_a_state_that_is_handed_back_is_exact():
    mine = admit(GAME, lambda seen, steps: (pulling(seen, int(steps > 2)), steps + 1), state=0)
    assert exact_payoff(GAME, mine) == pytest.approx(1.1)


@pytest.mark.parametrize("batched", [False, True])
def test_probabilities_are_exact_and_are_what_is_played(batched):
    def mostly(seen):
        return np.where(seen["action_mask"][..., :1], [2 / 3, 1 / 3, 0, 0], [0, 0, 0.5, 0.5])

    mine, payoff = admit(GAME, mostly, batched=batched), 3 * (0.6 + 0.1 / 3)
    assert exact_payoff(GAME, {0: mine}) == pytest.approx(payoff, abs=1e-12)
    played = Table(GAME.settings, [mine] * 2, range(600)).play()
    assert played.mean() == pytest.approx(payoff, abs=0.06)
    assert abs(np.corrcoef(played.T)[0, 1]) < 0.15


def test_factored_probabilities_are_drawn_apart_and_only_simulated():
    mine = admit(GAME, lambda seen: [0.25, 0.75, 0.5, 0.5], factored=True)
    actions = trajectories(GAME, mine, episodes=40, factored=True).actions
    assert actions[:, ::3, :, 0].mean() == pytest.approx(0.75, abs=0.09)
    assert actions[:, 1::3, :, 1].mean() == pytest.approx(0.5, abs=0.1)
    with pytest.raises(InexactError, match="factored"):
        exact_payoff(GAME, mine)


@pytest.mark.parametrize(
    ("arm", "cause"),
    [
        (lambda: int(random.random() < 1e-9), "at random"),
        (lambda: int(np.random.default_rng().random() < 1e-9), "at random"),
        (lambda: next(COUNT) // 4 % 2, "at random|remembers"),
    ],
)
def test_an_impure_function_is_refused_alike_on_either_inputs_and_for_good(arm, cause):
    for mine in (admit(GAME, lambda seen: arm()), as_policy(lambda seen: arm(), GAME)):
        for _ in range(2):
            with pytest.raises(InexactError, match=cause):
                exact_payoff(GAME, {0: mine})
        assert why_inexact([mine])


@pytest.mark.parametrize("window", [(0, 0.3), (0, 1e-4), (0.7, 0.75), (0.4, 0.40001)])
def test_a_function_of_the_draw_is_exact_only_for_a_fixed_draw(window):
    def moody(seen):
        draw = part(seen, "draw")[..., 0]
        return pulling(seen, (window[0] < draw) & (draw < window[1]))

    lineup = GAME.profile({0: admit(GAME, moody, batched=True)})
    with pytest.raises(InexactError, match="reads the public draw"):
        exact_payoff(GAME, lineup)
    assert exact_payoff(GAME, with_fixed_draw(lineup)) == pytest.approx(2.7)


def test_a_function_with_many_numbers_is_tried_at_them_and_never_on_no_rows():
    weights = np.linspace(0.011, 0.3, 40)

    def network(seen):
        draw = part(seen, "draw")[:, 0]
        assert len(draw)
        return pulling(seen, (weights[3] < draw) & (draw < weights[3] + 1e-6))

    with pytest.raises(InexactError, match="reads the public draw"):
        exact_payoff(GAME, admit(GAME, network, batched=True))


def test_a_table_need_not_hold_what_its_line_up_never_shows_it():
    def among_loners(seen):
        return {0: pulling(seen, 0)}[int(part(seen, "told").sum())]

    assert exact_payoff(GAME, among_loners) == pytest.approx(2.7)


def test_a_function_that_mixes_its_episodes_is_refused():
    def herding(seen):
        return pulling(seen, part(seen, "rewards").mean() > 0.4)

    with pytest.raises(InexactError, match="batched=False"):
        exact_payoff(GAME, admit(GAME, herding, batched=True))


@pytest.mark.parametrize("size", [1, 200_000])  # Watched, and too many to be.
def test_a_function_that_is_trained_further_is_valued_as_it_now_plays(size):
    weights = np.zeros(size)
    mine = admit(GAME, lambda seen: pulling(seen, int(weights[0])))
    assert exact_payoff(GAME, mine) == pytest.approx(2.7)
    weights[0] = 1
    assert exact_payoff(GAME, mine) == pytest.approx(0.3)


class Counted:
    """It counts where no check can put the count back."""

    def __init__(self):
        self.calls = itertools.count()

    def __call__(self, seen):
        next(self.calls)
        return 0


def test_episodes_bound_the_calls_of_a_simulation():
    for seats, most in (([0], 20 * STEPS), ([0, 1], 1.1 * 40 * STEPS)):
        function = Counted()
        lineup = GAME.profile(dict.fromkeys(seats, function))
        simulate(GAME, lineup, episodes=20)
        assert next(function.calls) <= most
        assert masked(lineup[0], 0) == (20 * 6, 20 * STEPS)


def test_max_calls_is_never_passed_and_a_search_leaves_half():
    mine = admit(GAME, function := Counted(), max_calls=200)
    with pytest.raises(TooLargeError, match="max_calls = 200"):
        exact_payoff(GAME, {0: mine})
    simulate(GAME, {0: mine}, episodes=100 // STEPS)
    with pytest.raises(TooLargeError, match="max_calls = 200"):
        simulate(GAME, {0: mine}, episodes=2)
    assert next(function.calls) == 200


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda seen: 4, "outside"),
        (lambda seen: -1, "outside"),
        (lambda seen: 2**70, "whole numbers"),
        (lambda seen: None, "whole numbers"),
        (lambda seen: [1.0, 2.0, -2.0, 0.0], "softmax"),
        (lambda seen: [np.nan] * 4, "softmax"),
        (lambda seen: [0.5, 0.5], "whole numbers"),
        (lambda seen: seen[3], "flat="),
        (lambda seen: np.ones(3) @ seen["observation"], r"array of shape \(48,\)"),
    ],
)
def test_a_bad_answer_is_refused_by_name_in_play_and_in_a_search(function, cause):
    for call in (exact_payoff, lambda *given: simulate(*given, episodes=2)):
        with pytest.raises(CaosError, match=f"the policy of agent_1.*{cause}"):
            call(GAME, {1: function})
