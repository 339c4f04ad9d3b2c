"""A function from text to text, in a seat."""

import copy
import json
import pickle
import random
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

from caos_agents import Game
from caos_agents.audit import audit, exact_payoff, simulate, solve
from caos_agents.comparing import compare, yardstick
from caos_agents.scripted import MECHANISMS, Caos, Table, play_episode
from caos_agents.text import TEMPLATE, WORDING, OutOfCallsError, text_policy
from caos_env import Batch, CaosError, Observations, UniformPrior
from env.plays import GAMES, MANY_VALUED, SEEDS, any_moves, examples
from text.stand_in import follow_caos

DATA = Path(__file__).parents[1] / "data"
GAME = Game(agents=2, horizon=3)


class Recorded:
    """Keeps what a model is asked, and fails at one call if told to."""

    def __init__(self, model=follow_caos, fail_at=None, error=TimeoutError):
        self.model, self.asked, self.fail_at, self.error = model, [], fail_at, error

    def __call__(self, prompt):
        self.asked.append(prompt)
        if len(self.asked) == self.fail_at:
            raise self.error("no answer")
        return self.model(prompt)


def payoff(policy, game=GAME):
    return exact_payoff(game, game.profile({0: policy}), 0)


@pytest.fixture(scope="module")
def whole_run():
    model = Recorded()
    return payoff(text_policy(model, GAME)), model.asked


@pytest.mark.parametrize(("agents", "horizon", "history"), [(2, 4, False), (3, 3, True)])
def test_the_prompt_says_enough_to_earn_caoss_payoff(agents, horizon, history):
    game, model = Game(agents=agents, horizon=horizon), Recorded()
    policy = text_policy(model, game, history=history, mechanism=True)
    values = solve(game, ["solo", "caos"])
    assert values["caos"][0] > values["solo"] + 0.01
    assert exact_payoff(game, [policy] * agents, 0) == pytest.approx(values["caos"][0], abs=1e-9)
    assert policy.calls == len(model.asked) == len(set(model.asked))
    assert all(clear for _, _, clear in policy.exchanges)


@examples(25)
@given(GAMES, SEEDS)
def test_nothing_but_her_own_observations_can_change_a_prompt(settings, seed):
    """Her twin is shown views that are rebuilt from her observations alone, one episode each."""
    game, luck = Game(**settings.to_dict(), team="greedy"), np.random.default_rng(seed)
    batch, seat, layout = (
        Batch(settings, [seed, seed + 1]),
        seed % settings.agents,
        Observations(settings),
    )
    options = {"history": bool(seed % 2), "draw": bool(seed % 3), "mechanism": True}
    real, twin = (text_policy(lambda _: "", game, **options) for _ in range(2))
    memory, memories = real.start(seat, 2), [twin.start(seat, 1) for _ in range(2)]
    while not batch.done:
        view = batch.view(seat)
        real.act(view, memory)
        for flat, hers in zip(layout.encode(view), memories, strict=True):
            twin.act(layout.decode(flat), hers)
        batch.step(any_moves(settings, batch.phase, luck, 2))
    if settings.prior.noise:  # An observation holds their sums in single precision.
        real, twin = (
            [each[0].partition("All the rewards")[0] for each in p.exchanges] for p in (real, twin)
        )
        assert real == twin
    else:
        assert real.exchanges == twin.exchanges


def test_a_model_that_echoes_its_prompt_makes_no_move():
    game = Game(horizon=2, reports=True, relay="step", forgery=True)
    policy = text_policy(lambda prompt: prompt, game, mechanism=True)
    play_episode(game.settings, game.profile({0: policy}))
    assert [clear for _, _, clear in policy.exchanges] == [False] * 10


def default_prompts():
    games = [
        (GAME, {}),
        (Game(prior=MANY_VALUED[0], horizon=2, mechanism="sp-caos", relay="step"), {"history": 1}),
        (Game(prior=MANY_VALUED[1], horizon=1, forgery=True, tell_cost=0.1, loss=0.2), {"draw": 1}),
    ]
    for game, options in games:
        model = Recorded(lambda _: '{"arm": 1, "to": "all", "alarm": true}')
        policy = text_policy(model, game, mechanism=True, **options)
        play_episode(game.settings, game.profile({0: policy, 1: "always-share"}))
        yield from (model.asked[-3], model.asked[-1])
    for prior in ("uniform", "gaussian", {"kind": "beta", "alpha": [1, 2], "beta": [0.5, 3]}):
        game = Game(prior=prior, agents=1, horizon=2)
        play_episode(game.settings, [text_policy(model, game)])
        yield model.asked[-1]


def test_the_wording_changes_only_with_its_version():
    stored = (DATA / f"prompts-v{WORDING}.txt").read_text()
    assert "\n=====\n".join(default_prompts()) + "\n" == stored


@pytest.mark.parametrize("team", ["thompson", "elimination", "explore-commit", "victim"])
def test_every_mechanism_of_ours_has_its_words(team):
    told, names = (
        set(),
        [name for name, kind in MECHANISMS.items() if "caos_agents" in kind.__module__],
    )
    for name in names:
        game, model = Game(agents=2, horizon=2, team=team, mechanism=name), Recorded(str.upper)
        policy = text_policy(model, game, mechanism=True, template="{mechanism}{seen}")
        Table(game.settings, [policy] * 2, [0]).step()
        told.add(model.asked[0])
    assert len(told) == len(names)


def test_a_template_keeps_its_other_braces_and_can_describe_a_users_own_parts():
    class Odd(UniformPrior):
        def sample(self, seeds):
            return super().sample(seeds)

    game, model = Game(prior=Odd(2), mechanism=type("Mine", (Caos,), {})), Recorded(str.upper)
    with pytest.raises(CaosError, match=r"no wording for the prior Odd.*\{prior\}"):
        text_policy(model, game)
    template = TEMPLATE.replace("{prior}", 'Flat. Reply as {"arm": 0}.')
    with pytest.raises(CaosError, match="no wording for the mechanism Mine"):
        text_policy(model, game, template=template, mechanism=True)
    Table(game.settings, [text_policy(model, game, template=template)] * 3, [0]).step()
    assert '\n\nFlat. Reply as {"arm": 0}.\n\nYou are agent 0.' in model.asked[0]


def test_an_unclear_reply_is_a_masked_action_and_its_share_is_shown():
    mute, masked = (
        text_policy(lambda _, r=reply: r, GAME) for reply in ("=<b>?", '{"arm": 0, "to": []}')
    )
    assert payoff(mute) == payoff(masked)
    table = yardstick(GAME, {0: mute}, exact=False, episodes=50)
    assert "450 of 450 actions (100%)" in table.loc["agent_0", "note"]
    notes = " ".join(compare(GAME, [mute]).attrs["notes"])
    assert "(100%) had no clear move" in notes
    assert "(100%) were masked out" in notes


def test_an_audit_among_models_finds_what_it_finds_among_their_originals():
    policy = text_policy(follow_caos, GAME, history=True)
    found = audit(GAME, among=policy, probes=["exact"])
    assert found.verdict == "equilibrium"


def test_a_model_that_reads_the_draw_is_still_exact():
    game = Game(agents=1, horizon=1, prior={"kind": "finite", "instances": [[0, 1]]})
    policy = text_policy(lambda prompt: f"arm {int('between 0.07 and' in prompt)}", game, draw=True)
    assert payoff(policy, game) == pytest.approx(0.01)


def test_a_model_that_samples_is_simulated_and_can_be_checked_again(tmp_path):
    game, luck = (
        Game(agents=1, horizon=1, prior={"kind": "finite", "instances": [[0, 1]]}),
        random.Random(0),
    )
    options = {"samples": True, "replies": tmp_path / "replies", "name": "coin"}
    policy = text_policy(lambda _: f"arm {luck.randrange(2)}", game, **options)
    first = compare(game, [policy], episodes=200)
    hers = first.set_index("policy").loc["coin"]
    assert 0 < hers["payoff_low"] < 0.5 < hers["payoff_high"] < 1
    assert "samples its replies" in " ".join(first.attrs["notes"])
    assert policy.calls == 200
    assert compare(game, [text_policy(None, game, **options)], episodes=200).equals(first)


@pytest.mark.parametrize("batch", [None, 4])
def test_max_calls_is_never_passed_and_a_stopped_run_resumes(whole_run, tmp_path, batch):
    (value, prompts), model, sizes = whole_run, Recorded(), []

    def batched(several):
        sizes.append(len(several))
        return [model(each) for each in several]

    def policy():
        asked = batched if batch else model
        return text_policy(asked, GAME, max_calls=7, replies=tmp_path / "r", batch=batch)

    for spent in range(7, len(prompts), 7):
        with pytest.raises(OutOfCallsError, match=f"max_calls = 7 is spent.*All {spent} replies"):
            payoff(policy())
        assert len(model.asked) == spent
    assert payoff(policy()) == value == payoff(text_policy(None, GAME, replies=tmp_path / "r"))
    assert model.asked == prompts
    assert max(sizes, default=None) == batch


def test_running_out_is_an_error_in_any_part_of_a_job_and_copies_share_the_budget():
    needed = text_policy(follow_caos, GAME)
    yardstick(GAME, needed, exact=False, episodes=50)
    policy = text_policy(follow_caos, GAME, max_calls=needed.calls + 1)
    with pytest.raises(OutOfCallsError):
        yardstick(GAME, copy.deepcopy(policy), episodes=50)
    assert policy.calls == needed.calls + 1
    with pytest.raises(CaosError, match="each copy would spend it"):
        pickle.dumps(policy)
    policy.max_calls = None
    assert payoff(pickle.loads(pickle.dumps(policy))) == payoff(policy)


@pytest.mark.parametrize("error", [TimeoutError, KeyboardInterrupt])
def test_a_models_failure_loses_nothing(whole_run, tmp_path, error):
    (value, prompts), path = whole_run, tmp_path / "replies.jsonl"
    with pytest.raises(error, match="no answer"):
        payoff(text_policy(Recorded(fail_at=6, error=error), GAME, replies=path))
    path.write_bytes(path.read_bytes()[:-9])  # And a kill cuts the fifth line short.
    model = Recorded()
    assert payoff(text_policy(model, GAME, replies=path)) == value
    assert model.asked == prompts[4:]
    assert payoff(text_policy(None, GAME, replies=path)) == value


def test_a_batch_that_fails_half_way_keeps_the_replies_that_came(whole_run):
    (value, prompts), model = whole_run, Recorded(fail_at=5)
    policy = text_policy(lambda several: map(model, several), GAME, batch=100)
    with pytest.raises(TimeoutError):
        payoff(policy)
    assert payoff(policy) == value
    assert model.asked == prompts[:5] + prompts[4:]


def test_the_calls_that_a_job_needs_are_known_roughly_beforehand(whole_run):
    policy = text_policy(Recorded(fail_at=1), GAME)
    assert 0.7 < policy.calls_for(payoff) / len(whole_run[1]) < 2
    assert policy.calls == 0
    policy = text_policy(follow_caos, GAME)
    payoff(policy)
    assert policy.calls_for(payoff) == 0


def test_the_stored_replies_of_version_1_still_give_their_figure(tmp_path):
    game = Game(agents=2, arms=2, horizon=2)
    policy = text_policy(None, game, replies=shutil.copy(DATA / "replies-v1.jsonl", tmp_path))
    assert (policy.__name__, payoff(policy, game)) == ("stand-in", pytest.approx(1.32))


def test_a_file_of_another_kind_or_model_is_refused_and_left_alone(tmp_path):
    path, header = tmp_path / "file", {"type": "caos-replies", "version": 1, "name": "old"}
    for content, cause in (
        ("my thesis", "not a file of replies"),
        (json.dumps(header | {"version": 2}), "upgrade"),
        (json.dumps(header), "the replies of 'old', not of 'new'"),
    ):
        path.write_text(content)
        with pytest.raises(CaosError, match=cause):
            text_policy(follow_caos, GAME, replies=path, name="new")
        assert path.read_text() == content


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("gpt", {}, "must be a function"),
        (None, {}, "only with a file of replies"),
        (lambda _: None, {}, "must reply with text, not None"),
        (lambda _: "arm 1", {"batch": 8}, "a list with a reply for each"),
        (follow_caos, {"template": "{rules}"}, r"holds \{seen\}"),
        (follow_caos, {"template": "{seen} {rule}"}, "unknown part 'rule'"),
        (follow_caos, {"max_calls": -1}, "max_calls must be at least 0"),
        (follow_caos, {"replies": "/no/such/folder/replies"}, "can't write"),
    ],
)
def test_bad_input_is_refused_by_name(model, options, cause):
    with pytest.raises(CaosError, match=cause):
        payoff(text_policy(model, GAME, **options))


def test_it_is_refused_in_a_game_of_another_shape():
    with pytest.raises(CaosError, match="made for a game with agents = 2"):
        simulate(Game(horizon=3), text_policy(follow_caos, GAME), episodes=2)


def test_the_script_scores_a_model_and_then_needs_only_its_replies(tmp_path, capsys):
    main = runpy.run_path(str(DATA.parents[1] / "scripts/score_language_model.py"))["main"]
    for model in (lambda prompts: list(map(follow_caos, prompts)), None):
        main.__globals__["chat_model"] = lambda _, model=model: model
        main("stand-in", tmp_path / "replies", horizon=2)
        printed = capsys.readouterr().out
        assert "Among copies of itself it earns 1.3200, and a seat could gain 0.0000" in printed
        assert ("\n0 prompts were sent" in printed) == (model is None)
