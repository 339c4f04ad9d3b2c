import io
import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import forked
from caos_agents import Game
from caos_agents.audit import exact_payoff
from caos_agents.comparing import tournament
from caos_agents.comparing.replicator import TIMES, Replicator
from caos_agents.scenarios import find_policy
from caos_agents.scripted import Caos, Player, Policy
from caos_env import CaosError, Move, TooLargeError

NAMES = ["caos", "solo", "always-share"]
#: Its team gives each seat another arm, and the arms' priors differ.
UNEVEN = Game(
    horizon=2,
    team="elimination",
    prior={"kind": "beta", "alpha": [1, 1, 1], "beta": [1, 1.1, 1.2]},
    tell_cost=0.001,
)


@pytest.fixture(scope="module")
def uneven():
    return tournament(UNEVEN, NAMES)


@pytest.fixture(scope="module")
def pair():
    return tournament(Game(agents=2, horizon=4), NAMES)


def assert_every_payoff_is_right(game, found):
    profiles = found.to_dict()["profiles"]
    every = itertools.product(found.policies, repeat=game.settings.agents)
    assert [tuple(each["policies"]) for each in profiles] == list(every)
    for each in profiles:
        lineup = [find_policy(game, name) for name in each["policies"]]
        known = [exact_payoff(game, lineup, seat) for seat in range(len(lineup))]
        assert each["exact"]
        assert each["payoffs"] == pytest.approx(known, abs=1e-9)


def test_a_team_that_treats_seats_differently_has_every_order_valued(uneven):
    assert not uneven.symmetric
    assert np.ptp(uneven.payoffs[2, 2, 2, :, 0]) > 0.01
    assert_every_payoff_is_right(UNEVEN, uneven)


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({"efficient": True}, ["caos", "exploit-once"]),
        ({"efficient": True, "team": "greedy", "arms": 2}, ["exclude", "show-dont-tell"]),
        ({"agents": 2, "loss": 0.3, "tell_cost": 0.01}, ["informal", "ride-free", "leave-early"]),
    ],
)
def test_symmetry_changes_no_payoff(keys, names):
    found = tournament(game := Game(horizon=3, **keys), names)
    assert found.symmetric
    assert_every_payoff_is_right(game, found)


def test_symmetry_is_never_assumed_of_what_may_look_at_a_seat():
    class Snob(Caos):
        def tell_to(self, view, memory):
            return super().tell_to(view, memory) & (view.seat == 0)

    game = Game(agents=2, horizon=2)
    for policy in (Snob, "broadcast", "tell-some"):
        assert not tournament(game, ["caos", policy]).symmetric
    assert not tournament(game.replace(mechanism="broadcast"), ["solo", "ride-free"]).symmetric
    assert not tournament(game.replace(agents=3), ["caos", "solo"]).symmetric


def test_caos_and_solo_are_both_stable_but_a_population_goes_to_caos(pair):
    assert pair.stable == [("caos", "caos"), ("solo", "solo")]
    outcomes = {(each.resident, each.invader): each.outcome for each in pair.invasions}
    assert outcomes["caos", "solo"] == outcomes["solo", "always-share"] == "repelled"
    assert outcomes["solo", "caos"] == "neutral"
    assert outcomes["always-share", "solo"] == "invades"
    assert pair.evolve({"solo": 0.99, "caos": 0.01})["caos"] == 1
    assert pair.evolve([0, 1, 1]) == {"caos": 0, "solo": 1, "always-share": 0}


def test_a_simulated_table_shares_its_luck_and_claims_no_more_than_it_shows(pair):
    played = tournament(Game(agents=2, horizon=4), NAMES, episodes=4_000)
    assert not played.exact.any()
    # Beside a loner, CAOS plays just as a loner does.
    assert played.payoffs[0, 1, 0].tolist() == played.payoffs[1, 1, 0].tolist()
    known = pair.gains[..., 0]
    assert ((played.gains[..., 1] <= known) & (known <= played.gains[..., 2])).all()
    assert played.stable == [("caos", "caos")]
    assert ("solo", "solo") in played.maybe_stable
    assert [each.outcome for each in played.invasions if each.invader == "caos"] == [
        "unclear",
        "invades",
    ]


def test_only_the_line_ups_of_a_random_policy_are_simulated():
    class Coin(Policy):
        def act(self, view, memory):
            return Move(np.random.randint(view.settings.choices(view.phase), size=view.episodes))

    found = tournament(Game(agents=2, horizon=2), {"caos": "caos", "coin": Coin()})
    assert found.exact.tolist() == [[True, False], [False, False]]
    assert "Coin.act" in found.notes[0]


def test_a_policy_may_remember_or_have_a_form_for_each_seat():
    game = Game(agents=2, horizon=3)
    policies = {"caos": "caos", "player": Player(game.compliant, game.settings)}
    found = tournament(game, policies | {"A": ["caos", "solo"]}, episodes=50, batched=True)
    payoffs = found.payoffs[..., 0]
    assert payoffs[1, 1].tolist() == payoffs[2, 0].tolist() == payoffs[0, 0].tolist()
    assert payoffs[0, 2].tolist() != payoffs[0, 0].tolist()
    assert found.evolve({"A": 1})["A"] == 1


def test_the_dynamics_have_the_known_solutions():
    hawk_dove = np.array([[-1.0, 2], [0, 1]])
    path = Replicator(np.stack([hawk_dove, hawk_dove.T], axis=-1)).path(np.array([0.9, 0.1]))
    assert path[-1] == pytest.approx([0.5, 0.5], abs=1e-6)
    # Three seats, and a policy that pays 1 more whatever the others do: logistic growth.
    bonus = np.moveaxis(np.indices((2, 2, 2)), 0, -1).astype(float)
    shares = Replicator(bonus).path(np.array([0.5, 0.5]))[:, 1]
    assert shares == pytest.approx(1 / (1 + np.exp(-TIMES)), abs=1e-5)


def test_gambit_reads_every_payoff_and_finds_the_same_stable_line_ups(uneven, pair):
    gambit = pytest.importorskip("pygambit")
    for found in (uneven, pair):
        game = gambit.read_nfg(io.StringIO(found.to_nfg()))
        tables = np.array(game.to_arrays(), float)
        assert tables == pytest.approx(np.moveaxis(found.payoffs[..., 0], -1, 0), abs=1e-9)
        pure = [
            tuple(next(name for name in NAMES if each[seat][name] == 1) for seat in game.players)
            for each in gambit.nash.enumpure_solve(game).equilibria
        ]
        assert sorted(pure) == sorted(found.stable)


def test_gambit_reads_any_names():
    gambit = pytest.importorskip("pygambit")
    names = {'say "no"  }': "caos", "C:\\é\n": "solo", "C:\\è\n": "always-share"}
    found = tournament(Game(agents=2, horizon=2, name='a "b" \\'), names)
    assert "<p>a &quot;b&quot;" in found._repr_html_()
    game = gambit.read_nfg(io.StringIO(found.to_nfg()))
    assert list(game.get_strategies("agent_1")) == ['say "no" }', "C:???", "C:???#2"]


def test_alpha_rank_takes_the_arrays_and_ranks_caos_first():
    alpharank = pytest.importorskip("open_spiel.python.egt.alpharank")
    found = tournament(Game(agents=2, horizon=4), ["solo", "always-share", "caos"])
    _, _, mass, _, _ = alpharank.compute(found.payoff_tables(), alpha=5)
    assert np.unravel_index(mass.argmax(), found.exact.shape) == (2, 2)
    assert mass.max() > 0.99


@pytest.mark.parametrize(
    ("game", "policies", "error", "cause"),
    [
        (Game(agents=7, horizon=500), NAMES, TooLargeError, "2,187 line-ups to value"),
        (Game(agents=1000), NAMES, TooLargeError, r"3\^1000 line-ups"),
        (Game(), ["caos", "caos"], CaosError, "different policies, not 1"),
        (Game(), "caos", CaosError, "must be a list"),
    ],
)
def test_a_bad_or_huge_table_is_refused_before_it_starts(game, policies, error, cause):
    with pytest.raises(error, match=cause):
        tournament(game, policies)


def test_a_round_of_psro_lowers_nash_conv():
    pytest.importorskip("pygambit")
    done = forked.python(Path(__file__).parents[2] / "scripts" / "psro.py")
    before, after = map(float, re.findall(r"NashConv (\S+)", done.stdout))
    assert before > after >= 0
