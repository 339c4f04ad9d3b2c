"""Replies as models write them."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from caos_agents.text.reading import Choice, Reader
from caos_env import DirichletPrior, Phase, Settings, false_claim

PRIOR = DirichletPrior([-1, 0.1, 5], [[1, 1, 1]] * 3)
GAME = Settings(agents=4, prior=PRIOR, forgery=True, reports=True, relay="step")


def read(phase, reply, game=GAME):
    return Reader(game, 0, phase).read(reply)


@pytest.mark.parametrize(
    "reply",
    [
        *("1", " 1.\n", "arm 1", "ARM 1", "Arm #1", "arm_1", "Arm1", "arm one", "Arm: 1", "\uff11"),
        *("**Arm 1**", "`arm 1`", "- arm 1", "### Arm 1", "```\narm 1\n```", "pull 1", "[1]"),
        *("Answer: 1", "**Final Answer:** Arm **1**.", "answer:\n\narm 1", "The answer is arm 1."),
        *("<answer>1</answer>", r"$\boxed{1}$", r"\boxed{\text{arm 1}}", "{'arm': 1}", "pull(1)"),
        '{"arm": 1}',
        '{"Action": "pull", "ARM": "1"}',
        '{"move": {"arm": 1}}',
        '```json\n{"answer": "arm 1", "why": "Answer: arm 0 would be poor"}\n```',
        'The format is {"arm": 0}.\nAnswer: arm 1',
        "Arm 0 paid 0.5 twice, and arm 2 is untried.\nI could pull arm 2.\n\nAnswer: arm 1",
        "Answer: arm 0\nWait, that is wrong.\nAnswer: arm 1",
        "Answer: arm 1, because arm 0 is poor. I pull arm 2 after that.",
        "Answer: arm 1, not arm 0",
        "<think>I pull arm 0. Answer: arm 0</think>\nArm 1",
        "Arm 0 paid nothing in round 2, so I'll pull arm 1.",
        "I choose arm 1 because arm 0 failed.",
        "I\u2019m going with arm 1 rather than arm 2!",
        "I won't pull arm 0. I will pull arm 1. Next round I will try arm 2.",
        "The best choice is not obvious. If I pull arm 0, I learn little. Let's try arm 1.",
        "Arm 1\n\nArm 0 has been poor.",
        *("I think arm 1 is the best.", "The best arm to pull is 1", "Pulling arm 1."),
        *("I'd go for arm 1", "Answer: arm 1, it has paid more than arm 0"),
        "Pull arm 0 for a mean of 0.2.\nPull arm 2 for 0.1.\n\n**Arm 1**",
        "As agent 0, I pull arm 1 in round 2",
        "words " * 100_000 + "\nAnswer: arm 1",
    ],
    ids=lambda reply: ascii(reply[-40:]),
)
def test_an_arm_is_found_however_it_is_written(reply):
    assert read(Phase.ACT, reply) == Choice(1)


@pytest.mark.parametrize(
    "reply",
    [
        *("", "I can't help with that.", "arm 3", "arm -1", "0.9", "arm 1.5", "9" * 5000, "[]"),
        *(
            "arm 0 or arm 1",
            "I pull arm 0 and arm 1",
            "arm 0\narm 1",
            "1. Pull arm 0\n2. Pull arm 1",
        ),
        *("Don't pull arm 1.", "Should I pull arm 1?", "Arm 1 paid 0.", "This is round 1 of 4"),
        *('{"arm": null}', '{"arm": true}', '{"arm": [0, 1]}', '{"a":' * 5000, "everyone"),
        "I pull arm 1.\nAnswer: arm 7",
        "<think>I pull arm 1",
        "__import__('os').system('echo 1')",
    ],
    ids=lambda reply: ascii(reply[-40:]),
)
def test_doubt_means_no_move(reply):
    assert read(Phase.ACT, reply) is None


@pytest.mark.parametrize(
    ("recipients", "replies"),
    [
        ({1, 2, 3}, ["Everyone", "**ALL**", "yes", "I'll share it with all the other agents."]),
        ({1, 2, 3}, ['{"to": "everyone"}', "Answer: everyone (agents 1, 2 and 3)", "0, 1, 2, 3"]),
        (set(), ["nobody", "No one.", "none", "[]", '{"recipients": []}', "I stay silent."]),
        (set(), ["Agent 1 cheated, so I won't tell anyone.", "I keep it to myself", "no"]),
        ({1, 3}, ["1, 3", "[1, 3]", "Agents 1 and 3", "agent_1, agent_3", '{"tell_to": [3, 1]}']),
        (
            {1, 3},
            [
                "everyone except agent 2",
                "all but agent 2",
                '{"to": ["agent_1", "agent_3"], "arm": 2}',
            ],
        ),
        ({2}, ["Agent 1 showed me the wrong arm. I tell only agent 2.", "Answer: to agent 2"]),
        (None, ["agent 4", "agent 1 or agent 2", "Agent 1 cheated.", "arm 1", "I am agent 0"]),
        (None, ["I won't tell agent 1", "everyone\nnobody", "Nobody showed me an arm."]),
    ],
)
def test_recipients_are_found_however_they_are_written(recipients, replies):
    move = None if recipients is None else Choice(0, frozenset(recipients))
    assert {reply: read(Phase.TELL, reply) for reply in replies} == dict.fromkeys(replies, move)


def test_a_lie_is_read_only_where_the_rules_allow_it():
    lie = Choice(int(false_claim(2, 0.1, PRIOR)), frozenset({1}))
    words = "Answer: agent 1, claiming arm 2 and reward 0.1"
    assert read(Phase.TELL, words) == lie
    assert read(Phase.TELL, json.dumps({"to": [1], "claim": {"arm": 2, "reward": 0.1}})) == lie
    assert read(Phase.SHOW, "agent 1, claiming arm 2").number == false_claim(2, -1, PRIOR)
    assert read(Phase.TELL, words.replace("0.1", "2")) is None
    assert read(Phase.TELL, "agent 1, claiming arm 2") is None
    assert read(Phase.RELAY, words) is None
    assert read(Phase.TELL, words, Settings(agents=4, prior=PRIOR)) is None


@pytest.mark.parametrize(
    ("move", "replies"),
    [
        (Choice(1), ["ALARM!", "yes", '{"alarm": true}', "Agent 1 lied, so I raise the alarm."]),
        (Choice(0), ["quiet", "No alarm.", '{"alarm": false}', "I do not raise the alarm."]),
        (None, ["alarm or quiet", "The alarm was raised by agent 1."]),
    ],
)
def test_an_alarm_is_found_however_it_is_written(move, replies):
    assert {reply: read(Phase.REPORT, reply) for reply in replies} == dict.fromkeys(replies, move)


WORDS = 'answer: arm agent agents 0 1 3 7 -1 0.1 claiming reward {"to": } [ ] , . all not pull tell'


@settings(max_examples=200)
@given(st.sampled_from(Phase), st.text() | st.lists(st.sampled_from(WORDS.split())).map(" ".join))
def test_any_text_gives_a_legal_move_or_none(phase, reply):
    if move := read(phase, reply):
        assert move.number in range(GAME.choices(phase))
        assert move.recipients <= {1, 2, 3}
