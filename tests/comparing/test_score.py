from types import SimpleNamespace

import numpy as np
import pytest

import caos_env
from caos_agents import Game
from caos_agents.audit import best_response, exact_payoff, solve
from caos_agents.comparing import score, score_to_dict
from caos_agents.scenarios import find_policy
from caos_agents.scripted import Caos, Player, Policy
from caos_env import CaosError, Move, Phase, TooLargeError

#: Arm 1 looks better, but arm 0 is worth a try.
PRIOR = {"kind": "finite", "instances": [[0.9, 0.55], [0.1, 0.55]], "weights": [1, 1]}
GAME = Game(agents=2, horizon=2, prior=PRIOR)
PARTS = caos_env.Observations(GAME.settings).parts
OTHERS = {"caos": "caos", "free-riders": "ride-free", "loners": "solo", "sharers": "always-share"}
STEPS = []


def generous(seen):
    arm = seen["observation"][..., PARTS["posterior_means"]].argmax(axis=-1)
    return np.where(seen["action_mask"][..., 0], arm, 3)


class Generous(Policy):
    def act(self, view, memory):
        if view.phase is Phase.ACT:
            return Move.pull(view.posterior_means.astype(np.float32).argmax(axis=1))
        return Move.send(True)


def hers(table):
    return table[table["policy"] == table.attrs["policy"]].set_index("background")


@pytest.mark.parametrize(
    ("keys", "seat"),
    [
        ({"team": "elimination"}, 1),
        ({"agents": 2, "tell_cost": 0.02, "loss": 0.2}, 0),
    ],
)
def test_each_row_is_what_the_plain_searches_give(keys, seat):
    game = Game(horizon=3, **keys)
    agents, policy = game.settings.agents, find_policy(game, "exploit-once")
    table, solo = score(game, "exploit-once", seat=seat), solve(game, ["solo"])["solo"]
    others = {name: [each] * (agents - 1) for name, each in OTHERS.items()}
    others |= {"mix": ["caos", "always-share"]} if agents > 2 else {}
    others["copies"] = [policy] * (agents - 1)
    assert table["background"].tolist() == [name for name in others for _ in "ab"]
    assert table["policy"].tolist() == ["exploit-once", "caos"] * len(others)
    assert table[["exact", "best_exact"]].all(axis=None)
    for row in table.itertuples():
        lineup = [find_policy(game, each) for each in others[row.background]]
        lineup.insert(seat, find_policy(game, row.policy))
        payoff = exact_payoff(game, lineup, seat, shortcuts=False)
        best = best_response(game, seat, policies=lineup).value
        assert (row.payoff, row.best, row.solo) == pytest.approx((payoff, best, solo), abs=1e-9)
        expected = (payoff - solo) / (best - solo) if best > solo + 1e-9 else np.nan
        assert row.score == pytest.approx(expected, abs=1e-8, nan_ok=True)


@pytest.mark.parametrize("mechanism", ["caos", "sp-caos", "broadcast"])
def test_a_free_rider_who_has_left_is_rightly_taken_to_be_silent(mechanism):
    game = GAME.replace(mechanism=mechanism, team="thompson")
    lineup = [game.deviator("ride-free")] * 2
    quick, plain = (best_response(game, policies=lineup, shortcuts=s).value for s in (True, False))
    assert quick == pytest.approx(plain, abs=1e-9)


def test_caos_scores_one_among_caos_and_has_no_score_among_loners():
    table = score(Game(agents=2, horizon=3)).set_index("background")
    assert table.loc[["caos", "copies"], "score"].tolist() == [1, 1]
    assert np.isnan(table.loc["loners", "score"])
    assert "nothing is found to beat playing alone" in table.loc["loners", "note"]


@pytest.mark.parametrize("given", [generous, [generous, Generous()]])
def test_a_function_scores_as_the_same_policy_does_in_any_form(given):
    table, same = score(GAME, given, batched=True), score(GAME, Generous())
    assert table.attrs["policy"] == "generous"
    assert table["exact"].all()
    assert table["payoff"].tolist() == pytest.approx(same["payoff"].tolist())
    assert table["best"].tolist() == pytest.approx(same["best"].tolist())


def test_a_mapping_scores_its_first_seat():
    assert score(GAME, {"agent_1": "solo"}).attrs["seat"] == 1


def test_simulated_rows_cover_the_exact_ones_and_keep_the_exact_ceiling():
    game = Game(agents=2, horizon=3, tell_cost=0.05)
    known, played = (hers(score(game, "leave-early", episodes=n)) for n in (None, 4_000))
    assert not played["exact"].any()
    for key in ("payoff", "score"):
        covered = known[key].between(played[f"{key}_low"], played[f"{key}_high"])
        assert (covered | known[key].isna()).all()
    assert played.loc[:"sharers", "best"].equals(known.loc[:"sharers", "best"])


def test_where_no_best_response_fits_the_best_known_is_named():
    game = Game(agents=2, horizon=3)
    known, table = (hers(score(game, "leave-early", max_worlds=n)) for n in (10**6, 1))
    assert not table["best_exact"].any()
    assert table.loc[["caos", "sharers"], "best_by"].tolist() == ["caos", "exploit-once"]
    assert "only as the best known" in hers(score(game, max_worlds=1)).loc["caos", "note"]
    assert (table["payoff"] <= table["best"] + 1e-12).all()
    assert (table["best"] <= known["best"] + 1e-12).all()


def test_a_function_that_reads_the_draw_only_among_its_copies_is_exact_nowhere():
    def moody(seen):
        vector = seen["observation"]
        swayed = (vector[:, PARTS["draw"]][:, 0] < 0.3) & (vector[:, PARTS["seat"]][:, 1] == 1)
        return np.where(swayed & (seen["action_mask"][:, 0] == 1), 0, generous(seen))

    table = score(GAME, moody, batched=True, effort="quick")
    assert not hers(table)["exact"].any()
    assert not hers(table).loc["copies", "best_exact"]
    assert "reads the public draw" in table.attrs["notes"][0]


def test_a_function_with_a_memory_is_copied_or_else_has_no_copies():
    def counting(seen):
        STEPS.append(None)
        return np.where(seen["action_mask"][:, 0], len(STEPS) // 3 % 2, 3)

    def scored(policy):
        return score(GAME, policy, episodes=50, batched=True, effort="none")

    one, usual = scored(counting), hers(scored("caos"))["payoff"].tolist()
    assert "separate object" in hers(one).loc["copies", "note"]
    assert hers(one)["payoff"].isna().tolist() == [False] * 4 + [True]
    assert "headline" not in score_to_dict(one)
    players = [Player(GAME.compliant, GAME.settings) for _ in range(2)]
    for given in (players, players[0]):
        assert hers(scored(given))["payoff"].tolist() == usual


def test_a_users_policy_is_checked_before_any_figure_is_exact():
    class Herding(Generous):
        def act(self, view, memory):
            return Move.pull(int(view.totals.sum()) % 2) if view.phase is Phase.ACT else Move()

    class Misspelt(Caos):
        def tell_too(self, view, memory):
            return view.others

    with pytest.raises(CaosError, match=r"Herding\.act"):
        score(GAME, Herding())
    assert "Did you mean tell_to?" in " ".join(score(GAME, Misspelt).attrs["notes"])


@pytest.mark.parametrize(
    ("game", "options", "error", "cause"),
    [
        (Game(agents=1), {}, CaosError, "at least 2 agents"),
        (GAME, {"seat": 2}, CaosError, "seat must be at most 1"),
        (GAME, {"policy": "slo"}, CaosError, "did you mean 'solo'"),
        (GAME, {"policy": ["solo"] * 3}, CaosError, "3 policies for 2 agents"),
        (GAME, {"policy": SimpleNamespace(predict=generous)}, CaosError, "or a function"),
        (GAME, {"episodes": 10**7}, TooLargeError, "leave room for"),
    ],
)
def test_bad_input_is_refused_by_name(game, options, error, cause):
    with pytest.raises(error, match=cause):
        score(game, **options)
