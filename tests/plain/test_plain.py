"""Plain mechanisms and deviators play as their batched twins do, and their slips are named."""

import dataclasses
import math
import random
from collections import Counter

import numpy as np
import pytest

from caos_agents import Game
from caos_agents.audit import audit, best_response, exact_payoff, simulate
from caos_agents.plain import PlainCaos, PlainDeviator, PlainMechanism
from caos_agents.scenarios import find_policy
from caos_agents.scripted import Table, play_episode
from caos_env import CaosError


def gain(mechanism, **keys):
    return audit(Game(mechanism=mechanism, **{"horizon": 4} | keys), probes="exact").best.gain


class SecondChance(PlainCaos):
    """After a break-up, two rounds alone and then everyone again."""

    def begin(self, memory):
        memory.wait = 0

    def carry_on(self, view, memory):
        members, served = super().carry_on(view, memory), memory.wait == 1
        memory.wait = 2 if memory.coalition and not members else max(memory.wait - 1, 0)
        return view.everyone if served else members


class OneWrongArm(PlainCaos):
    """Tells everyone unless two members showed a wrong arm."""

    def tell(self, view, memory):
        wrong = [j for j in memory.coalition & view.others if view.shown[j] != memory.arms[j]]
        return super().tell(view, memory) if len(wrong) >= 2 else memory.coalition


class Dozes(PlainCaos):
    """Skips the check of arms with probability `p`."""

    def __init__(self, planner, p=0.01):
        super().__init__(planner)
        self.p, self.thresholds = p, [1 - p]

    def tell(self, view, memory):
        return memory.coalition if view.draw >= 1 - self.p else super().tell(view, memory)


class Evicts(PlainCaos):
    def carry_on(self, view, memory):
        return memory.coalition & self.compliers(view, memory)


@dataclasses.dataclass
class Record:
    strikes: Counter


class Strikes(PlainCaos):
    """Overlooks an agent's first `spare` failures."""

    def __init__(self, planner, spare=1):
        super().__init__(planner)
        self.spare = spare

    def begin(self, memory):
        memory.record = Record(Counter())

    def compliers(self, view, memory):
        memory.record.strikes.update(sorted(memory.coalition - super().compliers(view, memory)))
        return {j for j in view.everyone if memory.record.strikes[j] <= self.spare}


class Whistles(PlainCaos):
    """Raises the alarm at a cheat, and falls silent once anyone has."""

    needs_reports = True

    def begin(self, memory):
        memory.cheated = False

    def carry_on(self, view, memory):
        memory.cheated |= not memory.coalition <= self.compliers(view, memory)
        return super().carry_on(view, memory)

    def raises_alarm(self, view, memory):
        return memory.cheated

    def tell(self, view, memory):
        return set() if view.alarms else super().tell(view, memory)


class Ring(PlainMechanism):
    """Each plays B, and tells her neighbour for as long as her other neighbour tells her."""

    def pull(self, view, memory):
        return view.solo_arm

    def tell(self, view, memory):
        before, after = ((view.seat + step) % self.settings.agents for step in (-1, 1))
        return {after} if view.round == 1 or before in view.told_before else set()


class Hermit(PlainMechanism):
    def pull(self, view, memory):
        return view.solo_arm


@pytest.mark.parametrize(
    ("mechanism", "keys", "known"),
    [
        (OneWrongArm, {}, 0.12043),
        (Dozes, {}, 0.00120),
        (SecondChance, {"agents": 2, "horizon": 6}, 0.00093),
        ({"kind": Strikes, "spare": 0}, {}, 0),
        (Whistles, {"horizon": 3}, 0),
    ],
)
def test_a_plain_mechanism_has_the_gain_of_its_batched_twin(mechanism, keys, known):
    assert gain(mechanism, **keys) == pytest.approx(known, abs=1e-5)


@pytest.mark.parametrize(
    ("plain", "twin"),
    [(Evicts, "exclude"), ({"kind": Dozes, "p": 1}, "rewards-first"), (Hermit, "solo")],
)
def test_a_plain_mechanism_plays_as_its_built_in_twin(plain, twin):
    games = [Game(mechanism=each, horizon=4, team="thompson") for each in (plain, twin)]
    runs = [simulate(g, g.profile({0: g.deviator("tell-some")}), episodes=300) for g in games]
    np.testing.assert_array_equal(runs[0].payoffs, runs[1].payoffs)


@pytest.mark.parametrize("mechanism", [Ring, Strikes, {"kind": Dozes, "p": 0.3}])
def test_the_best_response_to_a_plain_mechanism_earns_its_value_in_play(mechanism):
    game = Game(mechanism=mechanism, horizon=3, team="thompson")
    best = best_response(game)
    played = simulate(game, game.profile({0: best.policy}), episodes=20_000).payoffs[:, 0]
    assert played.mean() == pytest.approx(best.value, abs=4 * played.std() / len(played) ** 0.5)


def test_rules_are_asked_of_one_who_has_left_so_that_she_can_come_back():
    game = Game(mechanism=SecondChance, agents=2, horizon=8, team="thompson")
    game.compliant.stopping = False
    rounds = play_episode(game.settings, game.profile({0: game.deviator(Ducks)})).rounds
    spoke = [each.number for each in rounds if any(m.sender == 1 for m in each.messages)]
    assert spoke == [1, 2, 5, 8]


def test_a_plain_variant_that_is_silent_once_she_has_left_is_audited_in_a_long_game():
    keys = {"horizon": 20, "agents": 2}
    assert gain(OneWrongArm, **keys) == pytest.approx(gain("rewards-first", **keys), abs=1e-9)


class Grumbles(PlainCaos):
    """Two rounds after she has left, she tells whoever showed her arm 1."""

    def begin(self, memory):
        memory.away = 0

    def tell(self, view, memory):
        memory.away += not memory.coalition
        if memory.away == 2:
            return {agent for agent in view.others if view.shown[agent] == 1}
        return super().tell(view, memory)


class Swallows(PlainCaos):
    """Tells everyone while arm 0 has always paid, with a careless guard against dividing by 0."""

    def tell(self, view, memory):
        try:
            return view.others if view.totals[0] / view.pulls[0] == 1 else memory.coalition
        except:  # noqa: E722
            return set()


@pytest.mark.parametrize("mechanism", [SecondChance, Grumbles, Strikes, Dozes, Swallows])
def test_leaving_off_where_silence_is_proved_changes_no_value(mechanism):
    game = Game(mechanism=mechanism, agents=2, arms=2, horizon=5)
    listed = best_response(game, shortcuts=False)
    assert best_response(game).value == pytest.approx(listed.value, abs=1e-10)


def test_silence_is_promised_for_just_the_memories_that_ensure_it():
    game = Game(mechanism=SecondChance, agents=2, horizon=8)
    policy = game.compliant
    for stopping, deviator, promised in ((True, "compliant", True), (False, Ducks, False)):
        policy.stopping = stopping
        table = Table(game.settings, game.profile({0: find_policy(game, deviator)}), [0])
        for _ in range(7):
            table.play_round()
        assert not table.memories[1].coalition.any()
        assert policy.shuns(table.batch.view(1), table.memories[1]).all() == promised


def test_a_rule_is_asked_once_about_each_situation_in_all_audits():
    asked = []

    class Counts(PlainCaos):
        def tell(self, view, memory):
            asked.append((view.seat, view.shown, memory.coalition))
            return memory.coalition

    game = Game(mechanism=Counts, horizon=3)
    audit(game, probes="exact")
    first = len(asked)
    audit(game, probes="exact")
    # The very first answer is dropped, since it shows what the rule reads.
    assert len(asked) == first == len(set(asked)) + 1


class Ducks(PlainDeviator):
    """`leave-early`."""

    def pull(self, view, memory, due):
        return due if view.round == 1 else view.solo_arm

    def show(self, view, memory, due):
        return due if view.round == 1 else set()

    tell = show


class Fibs(PlainDeviator):
    needs_forgery = True

    def begin(self, memory):
        memory.owed = None

    def pull(self, view, memory, due):
        memory.owed = due if view.round == 1 else None
        return 1 if view.round == 1 else due

    def claim(self, view, memory):
        return None if memory.owed is None else (memory.owed, 0)


def test_a_plain_deviator_earns_what_its_batched_twin_does():
    game = Game(mechanism=SecondChance, horizon=4)
    plain, twin = (game.profile({1: game.deviator(each)}) for each in (Ducks, "leave-early"))
    assert exact_payoff(game, plain, 1) == pytest.approx(exact_payoff(game, twin, 1), abs=1e-12)


@pytest.mark.parametrize("signed", [True, False])
def test_a_plain_deviators_lie_is_believed_only_without_signatures(signed):
    game = Game(horizon=4, forgery=True, signed=signed)
    first, *_ = play_episode(game.settings, game.profile({0: game.deviator(Fibs)})).rounds
    told = [each for each in first.messages if each.phase.name == "TELL" and each.sender == 1]
    assert any(0 in each.recipients for each in told) != signed


def test_a_setting_changed_between_audits_is_played():
    game = Game(mechanism={"kind": Strikes, "spare": 0}, horizon=4, agents=2)
    assert audit(game, probes="exact").verdict == "equilibrium"
    game.compliant.spare = 9
    assert audit(game, probes="exact").verdict == "exploitable"


class Rota(PlainMechanism):
    """Each tries her own arm, and is then greedy. Whoever shirks or keeps quiet is cut off."""

    def begin(self, memory):
        memory.friends = set(range(self.settings.agents))

    def pull(self, view, memory):
        if view.round == 1:
            return view.seat
        memory.friends &= view.told
        return np.argmax(view.posterior_means)

    def show(self, view, memory):
        return memory.friends

    def tell(self, view, memory):
        if view.round == 1:
            memory.friends = {agent for agent in memory.friends if view.shown[agent] == agent}
        return memory.friends


class Inspector(PlainCaos):
    """The draw picks one agent in each round, and only his arm is checked."""

    thresholds = (1 / 3, 2 / 3)

    def suspect(self, draw):
        return int(draw * 3)

    def tell(self, view, memory):
        return memory.coalition - ({self.suspect(view.draw)} - super().tell(view, memory))


def test_a_mechanism_from_scratch_has_its_gain():
    game = Game(mechanism=Rota, horizon=2)
    # The chance of guessing the best arm, after one pull of each.
    guess = 0.9 * (0.81 + 0.18 / 2 + 0.01 / 3) + 0.1 * 0.81 / 3
    assert exact_payoff(game, game.profile()) == pytest.approx(1.1 / 3 + 0.1 + 0.8 * guess)
    assert gain(Rota, horizon=2) == 0


@pytest.mark.parametrize(
    "suspect",
    [
        lambda self, draw: sum(draw >= each for each in (1 / 3, 2 / 3)),
        lambda self, draw: 3 - math.ceil(3 * (1 - draw)),
        lambda self, draw: round(np.float64(3) * draw - 0.5),
        lambda self, draw: draw // (1 / 3),
    ],
)
def test_arithmetic_on_the_draw_plays_as_it_does_on_a_number(suspect):
    def pulled(thresholds):
        rules = {"pull": lambda self, view, memory: suspect(self, view.draw)}
        game = Game(mechanism=type("Lots", (PlainMechanism,), rules | {"thresholds": thresholds}))
        table = Table(game.settings, game.profile(), range(30))
        table.step()
        return table.moves.choices[:, 0], (3 * table.batch.draws).astype(int)

    np.testing.assert_array_equal(*pulled(Inspector.thresholds))
    with pytest.raises(CaosError, match=r"thresholds = \[1/3"):
        pulled(())


def test_an_arm_that_is_checked_on_a_third_of_the_draws_gives_two_thirds_of_the_gain():
    assert gain(Inspector, horizon=2, team="greedy") == pytest.approx(
        2 / 3 * gain("rewards-first", horizon=2, team="greedy"), abs=1e-12
    )
    assert gain(Inspector, horizon=2, team="greedy") > 0.01


def test_a_private_coin_is_followed_exactly_and_played_at_its_odds():
    class Generous(PlainCaos):
        coin_thresholds = (0.3,)

        def carry_on(self, view, memory):
            return memory.coalition if view.coin < 0.3 else super().carry_on(view, memory)

    game = Game(mechanism=Generous, agents=2, arms=2, horizon=4, team="thompson")
    profile = game.profile({0: game.deviator(Fidgets)})
    strict = game.replace(mechanism="caos")
    exact = exact_payoff(game, profile)
    assert exact > exact_payoff(strict, strict.profile({0: strict.deviator(Fidgets)})) + 0.001
    played = simulate(game, profile, episodes=20_000).payoffs[:, 0]
    assert played.mean() == pytest.approx(exact, abs=4 * played.std() / len(played) ** 0.5)


class Fidgets(PlainDeviator):
    """In round 1 she hides her arm half of the time."""

    coin_thresholds = (0.5,)

    def show(self, view, memory, due):
        return set() if view.round == 1 and view.coin < 0.5 else due


STARS = {
    "kind": "categorical",
    "values": [1, 3, 5],
    "instances": [[[0.1, 0.2, 0.7], [0.5, 0.3, 0.2]], [[0.5, 0.3, 0.2], [0.1, 0.2, 0.7]]],
}


def test_a_plain_rule_sees_every_value_that_an_arm_pays():
    class Boasts(PlainCaos):
        def tell(self, view, memory):
            assert view.sums[0] == sum(n * paid for n, paid in zip(view.counts[0], (1, 3, 5)))  # noqa: B905
            return super().tell(view, memory)

    class BoastsOfFive(PlainCaos):
        def tell(self, view, memory):
            return view.others if view.reward == 5 else super().tell(view, memory)

    keys = {"prior": STARS, "agents": 2, "horizon": 3}
    assert gain(Boasts, **keys) == pytest.approx(0, abs=1e-10)
    game = Game(mechanism=BoastsOfFive, **keys)
    listed = best_response(game, shortcuts=False).value
    assert best_response(game).value == pytest.approx(listed, abs=1e-10)


def test_a_plain_lie_may_claim_any_value_and_no_other():
    def claiming(reward):
        rules = {"needs_forgery": True, "claim": lambda self, view, memory: (1, reward)}
        game = Game(prior=STARS, agents=2, horizon=2, forgery=True, signed=False)
        liar = game.replace(mechanism="always-share").deviator(
            type("Lies", (PlainDeviator,), rules)
        )
        table = Table(game.settings, game.profile({0: liar}), [0])
        table.play_round()
        return table.batch.view(1).rewards[0, 0]

    assert [claiming(reward) for reward in (1, 3, 5)] == [1, 3, 5]
    with pytest.raises(CaosError, match="a reward of 1, 3 or 5"):
        claiming(0)


def test_one_of_our_rules_under_another_name_is_played():
    careless = type("Careless", (PlainCaos,), {"tell": PlainCaos.show})
    assert gain(careless) == pytest.approx(gain("rewards-first"), abs=1e-12)


def test_nobody_has_failed_to_comply_before_the_first_pull():
    def raises_alarm(self, view, memory):
        return not memory.coalition <= self.compliers(view, memory)

    kind = type("Watchful", (PlainCaos,), {"raises_alarm": raises_alarm})
    game = Game(mechanism=kind, reports=True, horizon=3)
    assert not any(each.alarms for each in play_episode(game.settings, game.profile()).rounds)


class Pardons(PlainCaos):
    """Passes a value from one rule to the next on `self`, and overwrites it in each call."""

    def __init__(self, planner):
        super().__init__(planner)
        self.pardon = {}

    def show(self, view, memory):
        self.pardon[view.seat] = view.arm == 0 and view.reward == 0
        return memory.coalition

    def tell(self, view, memory):
        return memory.coalition if self.pardon.get(view.seat) else super().tell(view, memory)


class Overlooks(PlainCaos):
    """The same, with a set that most calls leave as empty as it began."""

    wrong = set()  # noqa: RUF012

    def tell(self, view, memory):
        self.wrong.clear()
        self.wrong.update(j for j in view.others if view.shown[j] not in (None, memory.arms[j]))
        return super().tell(view, memory)

    def carry_on(self, view, memory):
        return memory.coalition if self.wrong else super().carry_on(view, memory)


@pytest.mark.parametrize("agents", [2, 3])
@pytest.mark.parametrize("mechanism", [Pardons, Overlooks])
def test_state_that_the_next_call_overwrites_is_refused(mechanism, agents):
    with pytest.raises(CaosError, match=r"\.(pardon|wrong)` has changed"):
        gain(mechanism, agents=agents)


def stops_on_self(self, view, memory):
    self.stopping = view.round > 1
    return memory.coalition


def sulks_on_self(self, view, memory):
    self.sulking = getattr(self, "sulking", False) or None in view.shown
    return set() if self.sulking else memory.coalition


@pytest.mark.parametrize(
    ("rules", "complaint"),
    [
        ({"tell": lambda self, view, memory: None}, r"Odd\.tell \(test_plain.*`return` missing"),
        ({"tell": lambda self, view, memory: {3}}, r"agents within 0\.\.2"),
        ({"tell": lambda self, view, memory: [True, False, True]}, "a set of agents"),
        ({"tell": lambda self, view, memory: [1, 0, 1]}, r"Odd\.tell .* no 0 or 1 for each"),
        ({"tell": lambda self, view, memory: np.ones(3, int)}, "no 0 or 1 for each"),
        ({"tell": lambda self, view, memory: abs(view.draw)}, "only be compared"),
        ({"tell": lambda self, view, memory: np.sqrt(view.draw)}, "only be compared"),
        ({"tell": lambda self, view, memory: view.coin < 0.2}, r"coin_thresholds = \[0\.2\]"),
        ({"tell": lambda self, view, memory: view.draw < 0.5}, r"thresholds = \[0\.5\]"),
        ({"tell": lambda self, view, memory: {int(view.draw * 3)}}, r"= \[1/3, 2/3\]"),
        ({"tell": lambda self, view, memory: {hash(view.draw) % 3}}, "only be compared"),
        ({"tell": lambda self, view: set()}, r"Odd\.tell .* must take \(self, view, memory\)"),
        ({"begin": lambda self, view, memory: None}, r"must take \(self, memory\)"),
        ({"pool": True}, r"Odd\.pool is set to True, which hides the method"),
        ({"stopping": lambda self, view, memory: False}, "True or False for the whole game"),
        ({"__init__": lambda self, planner: None}, r"must call super\(\)\.__init__\(planner\)"),
        ({"show": stops_on_self}, r"Odd\.show .*`self\.stopping` has changed"),
        ({"tell": lambda self, view, memory: {random.randrange(3)}}, r"Odd\.tell .* at random"),
        ({"tell": sulks_on_self}, r"Odd\.tell .*`self\.sulking` has changed"),
        ({"tell": lambda self, view, memory: setattr(memory, "coalition", set())}, "carry_on"),
        ({"tell": lambda self, view, memory: setattr(memory, "n", 1)}, "first value in begin"),
        ({"tell": lambda self, view, memory: view.showed}, "Did you mean"),
        ({"begin": lambda self, memory: setattr(memory, "n", object())}, "memory holds numbers"),
        ({"begin": lambda self, memory: setattr(memory, "n", random.random())}, "at random"),
        ({"tell_to": lambda self, view, memory: {0}}, "sets are for the rules of"),
    ],
)
def test_a_slip_in_a_plain_rule_is_named(rules, complaint):
    with pytest.raises((CaosError, AttributeError), match=complaint):
        gain(type("Odd", (PlainCaos,), rules), horizon=3)
