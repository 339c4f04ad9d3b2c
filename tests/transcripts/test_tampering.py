"""What an editor of the file can't get away with, with or without a key to seal it again."""

import copy
import hashlib
import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nacl.signing import SigningKey

from caos_agents.game import Game
from caos_env import CaosError

GAME = Game(mechanism="always-share", horizon=2, reports=True)
STRANGER = b"s" * 32


@pytest.fixture(scope="module")
def honest(desk):
    return desk.play(GAME)


@pytest.fixture(scope="module")
def brief(desk):
    """It has every kind of line, for the tests that verify hundreds of files."""
    return desk.play(GAME.replace(horizon=1))


@pytest.fixture
def lines(honest):
    return copy.deepcopy(honest)


def resealed(lines, private_key):
    """Seals as the manual describes them, written without the product's code."""
    digest, sealed = b"", []
    for number, line in enumerate(lines, 1):
        line = {key: value for key, value in line.items() if key != "seal"} | {"line": number}
        whole = json.loads(json.dumps(line), parse_float=_whole)
        text = json.dumps(whole, sort_keys=True, separators=(",", ":"))
        digest = hashlib.sha256(digest + text.encode()).digest()
        seal = SigningKey(private_key).sign(b"caos-transcript-v1 " + digest).signature
        sealed.append(line | {"seal": seal.hex()})
    return sealed


def _whole(text):
    return int(float(text)) if float(text).is_integer() else float(text)


def find(lines, type, round=1, agent=0):
    return next(
        line
        for line in lines
        if (line["type"], line.get("round"), line.get("agent", 0)) == (type, round, agent)
    )


def leaves(value):
    """Every place that holds a single value, as its container and its key."""
    for key, each in value.items() if isinstance(value, dict) else enumerate(value):
        if each and isinstance(each, dict | list):
            yield from leaves(each)
        else:
            yield value, key


def another(value):
    if isinstance(value, str):
        return value[:-1] + ("0" if value[-1] != "0" else "1")
    return [0] if value == [] else not value if isinstance(value, bool) else value + 1


def test_the_seals_are_as_the_manual_describes_them(desk, lines):
    assert resealed(lines, desk.private_key) == lines


def test_an_edit_of_any_single_value_fails_at_its_line(desk, brief):
    lines = copy.deepcopy(brief)
    for number, line in enumerate(lines, 1):
        for holder, key in leaves(line):
            value, holder[key] = holder[key], another(holder[key])
            assert desk.verify(lines).line == number, (line, key)
            holder[key] = value


def test_any_dropped_repeated_or_swapped_line_is_named(desk, lines):
    for at in range(len(lines)):
        before, line, after = lines[:at], lines[at], lines[at + 1 :]
        assert desk.verify(before + after).line == at + 1
        repeated = desk.verify([*before, line, line, *after])
        assert (repeated.line, "repeated" in repeated.problem) == (at + 2, True)
        if after:
            swapped = desk.verify([*before, after[0], line, *after[1:]])
            assert swapped.line == at + 1


def test_dropping_a_message_and_renumbering_does_not_frame_its_sender(desk, lines):
    number = find(lines, "show", agent=1)["line"]
    del lines[number - 1]
    result = desk.verify([line | {"line": n} for n, line in enumerate(lines, 1)])
    assert (result.ok, result.line, result.departures) == (False, number, ())


def test_a_file_cut_anywhere_fails_where_it_stops(desk, lines):
    for kept in range(1, len(lines)):
        result = desk.verify(lines[:kept])
        assert (result.line, "the end is missing" in result.problem) == (kept + 1, True)
    text = "\n".join(map(json.dumps, lines))
    assert desk.verify(text[:-5].encode()).line == len(lines)


def test_a_line_of_a_twin_episode_with_the_same_key_and_seed_fails(desk, lines):
    twin = desk.play(GAME)
    for at in range(1, len(lines)):
        assert desk.verify(lines[:at] + twin[at:]).line == at + 1
    assert desk.verify(lines + twin).line == len(lines) + 1


def test_a_key_given_twice_cannot_show_a_reader_another_value(desk, lines):
    text = "\n".join(map(json.dumps, lines)).replace('"reward":', '"reward": 7, "reward":', 1)
    assert desk.verify(text.encode()).line == find(lines, "act")["line"]


def test_a_stranger_cannot_seal_the_real_receipts_anew(desk, lines):
    assert desk.verify(resealed(lines, STRANGER)).line == 1
    lines[0]["public_key"] = bytes(SigningKey(STRANGER).verify_key).hex()
    assert desk.verify(resealed(lines, STRANGER)).line == find(lines, "act")["line"]


def test_a_transcript_wholly_by_another_key_passes_only_unpinned(desk, lines):
    unpinned = desk.verify(lines)
    assert (unpinned.ok, unpinned.pinned) == (True, False)
    assert "Only self-consistency" in unpinned.notes[0]
    pinned = desk.verify(lines, key=bytes(SigningKey(STRANGER).verify_key))
    assert (pinned.ok, pinned.line) == (False, 1)
    assert desk.verify(lines, key=desk.public_key).notes == ()


def flip_reward(receipt):
    return receipt | {"reward": 1 - receipt["reward"]}


@pytest.mark.parametrize(
    ("type", "key", "change", "cause"),
    [
        ("act", "receipts", lambda old, _: [old[0], flip_reward(old[1])], "signature .* is bad"),
        ("act", "receipts", lambda old, _: old[:1], "must hold"),
        ("tell", "receipt", lambda old, _: flip_reward(old), "doesn't hold"),
        ("tell", "receipt", lambda old, _: old | {"episode": "0" * 32}, "another episode"),
        ("tell", "receipt", lambda _, all: find(all, "tell", 2)["receipt"], "another round"),
        ("tell", "receipt", lambda _, all: find(all, "tell", 1, 1)["receipt"], "another agent"),
        ("tell", "rejected", lambda *_: True, "'rejected' is True"),
        ("show", "receipt", lambda _, all: find(all, "tell")["receipt"], "doesn't hold"),
        ("show", "to", lambda *_: [1, 3], "this game's agents"),
        ("show", "to", lambda *_: [0, 1, 2], "'to' is"),
        ("relay", "of", lambda *_: [1], "'of' is"),
        ("draw", "draw", lambda *_: 0.5, "the seed"),
        ("draw", "remark", lambda *_: "trust me", "unknown field"),
    ],
)
def test_even_the_key_holder_is_held_to_the_rules(desk, lines, type, key, change, cause):
    line = find(lines, type)
    line[key] = change(line.get(key), lines)
    result = desk.verify(resealed(lines, desk.private_key))
    assert result.line == line["line"]
    assert re.search(cause, result.problem), result.problem


def test_an_agent_cannot_relay_what_she_was_not_told(desk, lines):
    find(lines, "tell", agent=2)["to"] = [1]
    result = desk.verify(resealed(lines, desk.private_key))
    assert result.line == find(lines, "relay")["line"]
    assert result.problem == "agent 0 relays agent 2's reward, which she wasn't told"


def test_the_key_holder_cannot_name_another_seed_or_go_on_after_the_end(desk, lines):
    assert desk.verify(resealed([*lines, lines[-1]], desk.private_key)).line == len(lines) + 1
    lines[0]["seed"] = "1"
    assert desk.verify(resealed(lines, desk.private_key)).line == 2


def test_a_newer_version_is_named(desk, lines):
    lines[0]["version"] = 3
    assert "version is 3" in desk.verify(lines).problem


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_saving_the_file_again_in_another_style_is_no_edit(desk, lines, encoding):
    text = "\r\n\r\n".join(json.dumps(line, sort_keys=True, indent=None) for line in lines)
    text = text.replace(".0,", ",").replace(": ", ":")
    assert desk.verify(text.encode(encoding)).ok
    edited = text.replace('"type":"report"', '"type":"retort"', 1)
    assert desk.verify(edited.encode(encoding)).line == 5


@pytest.mark.parametrize("data", [b"", b"\n", b"[]", b"[" * 100_000, b"9" * 5000, b"\xff\xfe0"])
def test_what_is_no_transcript_fails_at_line_1(desk, data):
    assert desk.verify(data).line == 1


FUZZ = settings(max_examples=250, derandomize=True, deadline=None)
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-1, 3)
    | st.integers()
    | st.text(max_size=3)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.sampled_from(["act", "show", "tell", "relay", "end", "step", "off"]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=1)
    ),
    max_leaves=3,
)


@FUZZ
@given(st.floats(0, 1), st.integers(0, 40), st.binary(max_size=8) | st.just(b"NaN"))
def test_damaged_bytes_fail_at_their_line_or_change_nothing(desk, brief, where, cut, junk):
    data = "".join(json.dumps(line) + "\n" for line in brief).encode()
    at = int(where * len(data))
    damaged = data[:at] + junk + data[at + cut :]
    result = desk.verify(damaged, replay=False)
    if result.ok:
        assert [
            json.loads(line) for line in damaged.splitlines() if line.strip(b" \t\0\x1a")
        ] == brief
    else:
        assert 0 <= result.line - (data[:at].count(b"\n") + 1) <= 1 + len(junk)
        assert result.problem.isprintable()


@FUZZ
@given(st.randoms(use_true_random=True), VALUES, st.booleans())
def test_any_sealed_content_gives_a_result_or_a_clear_error(desk, brief, random, value, delete):
    lines = copy.deepcopy(brief)
    line = random.choice([lines[0], *lines])
    holder, key = random.choice([*leaves(line), *((line, key) for key in line)])
    holder[key] = value
    if delete:
        del holder[key]
    message = None
    try:
        result = desk.verify(resealed(lines, desk.private_key), replay=False)
    except CaosError as error:
        message = str(error)
    if message is None:
        assert result.ok or (
            result.line >= line.get("line", 0) * (key != "line") and result.problem.isprintable()
        )
    else:
        assert "without its prior" in message
