import json
import sys
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from caos_agents.game import GAME_KEYS, Game
from caos_agents.gamefile import MAX_FILE_BYTES, load_game, read_table
from caos_env import PRIORS, CaosError, TooLargeError

ROOT = Path(__file__).parents[1]
TOML = """\
# Café
agents = 4
horizon = 5
team = "thompson"
mechanism = "rewards-first"
signed = false

[prior]
kind = "finite"
instances = [[0.9, 0.1], [0.1, 0.9]]
weights = [1, 3]
"""
KEYS = tomllib.loads(TOML)
JSON = json.dumps(KEYS, indent=2)
GAME = Game(**KEYS)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("games")

    def save(content, name="game.toml"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save


@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_game(saved, text, encoding, line_end):
    assert load_game(saved(text.replace("\n", line_end).encode(encoding))) == GAME


@pytest.mark.parametrize("name", ["game.toml", "game.JSON", "game.txt", "game"])
@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
def test_the_content_decides_the_format(saved, text, name):
    assert load_game(saved(text, name)) == GAME


@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
@pytest.mark.parametrize(
    ("clean", "written"),
    [
        ("agents", "Agents"),
        ("kind", "KIND"),
        ("4", "4.0"),
        ("5", '"5"'),
        ("rewards-first", "Rewards_First"),
        ("rewards-first", " rewards first "),
        ("thompson", "MATS"),
        ("finite", "\uff46inite"),
        ("false", "False"),
        ("false", '"no"'),
        ("0.9", ".9"),
        ("0.9", '"0.9"'),
        ('"thompson"', "\u201cthompson\u201d"),
        ('"thompson"', "'thompson'"),
        (" ", "\xa0"),
        ("3", "3,"),
    ],
)
def test_a_slip_with_one_meaning_gives_the_clean_game(saved, text, clean, written):
    assert clean in text
    assert load_game(saved(text.replace(clean, written))) == GAME


@pytest.mark.parametrize(
    "text",
    [
        TOML.replace('"thompson"', "thompson"),
        TOML.replace("[prior]", "[Prior]"),
        f"```toml\n{TOML}```\n",
        f"```json\n{JSON}\n```",
        "// a comment\n" + JSON.replace("3", "3, /* another */"),
        "version = 1\n" + TOML,
        JSON.replace("{", '{"name": null, "arms": null,', 1),
        TOML + "\0\0\0",
    ],
)
def test_what_editors_and_chats_add_is_passed_over(saved, text):
    assert load_game(saved(text)) == GAME


def test_mending_a_slip_leaves_text_alone(saved):
    name = "True, \u201cquoted\u201d // .5\xa0= x,]"
    assert load_game(saved(f'name = "{name}"\nsigned = False')).name == name
    assert load_game(saved(f'{{"name": "{name}",}}')).name == name


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        (b"PK\x03\x04\0\0\x08\0", "not a text file"),
        ('name = "Café"'.encode("cp1252"), "'name' is not UTF-8"),
        ('{"name": "表"}'.encode("cp932"), "line 1 is not UTF-8"),
        ("agents = 3".encode("utf-16")[:-1], "broken UTF-16"),
        ("agents = 3\nagents = 4", "line 2 .*agents = 4.* given twice"),
        ("agents = 3\nAgents = 4", "'agents' is given twice"),
        ('{"prior": {"kind": "needle", "kind": "uniform"}}', "'kind' is given twice"),
        ("agents = 3\nhorizon: 6", "line 2 .*horizon: 6.* not valid TOML"),
        ('{"agents": 3\n"horizon": 6}', "line 2 .* not valid JSON"),
        ('{"agents": 3}\n{"agents": 4}', "line 2 .* more follows"),
        ('[{"agents": 3}]', "one table of keys"),
        ("horizon = 1,000", "line 1 .* decimal point"),
        ('horizon = "1.000"', "horizon is ambiguous"),
        ("horizon = 6.5", "horizon must be a whole number"),
        ('{"horizon": null}', "horizon must be a whole number"),
        ("horizon = true", "horizon must be a whole number"),
        ("horizn = 6", "unknown key 'horizn'; did you mean 'horizon'"),
        ("rounds = 6", "did you mean 'horizon'"),
        ("relay = false", "did you mean 'off'"),
        ('team = "ucb1"', "unknown team 'ucb1'; did you mean 'ucb'"),
        ("signed = 2", "signed must be true or false"),
        ('[prior]\nkind = "needle"\nhihg = 1', "did you mean 'high'"),
        ('[prior]\nkind = "needle"\nhorizon = 4', "horizon is inside the .prior. table"),
        ('prior = "needle"\nhigh = 0.8', "'high'; it belongs in the .prior. table"),
        ("[prior]\narms = 4", "the prior needs a kind"),
        ('prior = "beta"', "needs alpha and beta"),
        (TOML.replace("[1, 3]", "[1, nan]"), r"weights\[1\] must be a finite number"),
        (JSON.replace("0.9", "NaN"), r"instances\[0\]\[0\] must be a finite number"),
        (JSON.replace("0.9", "1e999"), r"instances\[0\]\[0\] must be a finite number"),
        ("arms = 3\n" + TOML, "arms is 3, but the prior has 2"),
        ("[grid]\nagents = [2, 3]", "caos sweep"),
        ("agents = [2, 3]", "agents takes one value.*caos sweep"),
        ("version = 2\nnew_key = 1", "version 2 game; upgrade"),
        ("agents = " + "9" * 5000, "thousands of digits"),
        ("agents = 0x" + "f" * 100_000, "agents must be at most 1,000"),
        ("agents = " + "[" * 100_000, "nested at most"),
        ('{"agents": ' + "[" * 100_000, "nested at most"),
        ("agents = " + "[" * 30 + "]" * 30, "nested at most"),
        ("a." * 100_000 + "a = 1", "nested at most"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_an_error_names_the_file_and_the_cause(saved, content, cause):
    path = saved(content)
    with pytest.raises(CaosError, match=cause) as error:
        load_game(path)
    assert str(error.value).startswith(f"{path}: ")


def test_a_file_that_cannot_be_opened_is_named(tmp_path):
    with pytest.raises(CaosError, match=r"can't read .*missing\.toml: no such file"):
        load_game(tmp_path / "missing.toml")
    with pytest.raises(CaosError, match="is a directory"):
        load_game(tmp_path)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(TooLargeError, match="over the limit of 64,000,000 bytes"):
        load_game(tmp_path / "huge.toml")


def test_a_file_never_imports_the_module_that_it_names(saved, monkeypatch):
    monkeypatch.syspath_prepend(saved("class Team: ...", "named_by_a_file.py").parent)
    with pytest.raises(CaosError, match="--plugin"):
        load_game(saved('team = "named_by_a_file:Team"'))
    assert "named_by_a_file" not in sys.modules


@pytest.mark.parametrize(
    "wrap",
    [
        "[prior]\nrows = {}\n[e]\nx = 1",
        "[[games]]\nrows = {} # a comment\n[[games]]\na.b = {}",
        "rows = '''\nx = {}\n'''",
    ],
)
@pytest.mark.parametrize("row", ["[0.25, 1, -0.0, 1e-3],\n", "[+1, 1_0], # not JSON\n"])
def test_a_long_list_is_read_as_tomllib_reads_it(saved, wrap, row):
    text = wrap.replace("{}", f"[\n{row * 200}]")
    assert repr(read_table(saved(text))) == repr(tomllib.loads(text))


def test_an_error_after_a_long_list_has_the_right_line(saved):
    with pytest.raises(CaosError, match="line 1003 "):
        read_table(saved("rows = [\n" + "1,\n" * 1000 + "]\noops"))


def test_no_file_and_no_flags_give_the_default_game():
    assert load_game() == load_game(None, **dict.fromkeys(GAME_KEYS)) == Game()


def test_flags_win_over_the_file_however_it_spells_its_keys(saved):
    path = saved(TOML.replace("agents", "AGENTS"))
    game = load_game(path, agents=2, signed=True, horizon=None)
    assert game == Game(**KEYS | {"agents": 2, "signed": True})


NEEDLE = '[prior]\nkind = "needle"\nArms = 5\nhigh = 0.7'


@pytest.mark.parametrize(
    ("text", "flags", "prior"),
    [
        (NEEDLE, {"arms": 4}, {"kind": "needle", "arms": 4, "high": 0.7}),
        (NEEDLE, {"prior": "Needle"}, {"kind": "needle", "arms": 5, "high": 0.7}),
        (NEEDLE, {"prior": "uniform"}, {"kind": "uniform", "arms": 5}),
        (NEEDLE, {"prior": "uniform", "arms": 2}, {"kind": "uniform", "arms": 2}),
        (NEEDLE, {"prior": KEYS["prior"]}, KEYS["prior"]),
        ('prior = "uniform"\narms = 5', {"arms": 4}, {"kind": "uniform", "arms": 4}),
        (TOML, {"arms": 2, "prior": "finite"}, KEYS["prior"]),
        (TOML, {"prior": "uniform"}, "uniform"),
    ],
)
def test_the_arms_and_prior_flags_change_only_what_they_name(saved, text, flags, prior):
    assert load_game(saved(text), **flags).settings.prior == Game(prior=prior).settings.prior


@pytest.mark.parametrize("text", [TOML, '[prior]\nkind = "beta"\nalpha = [1, 2]\nbeta = [1, 1]'])
def test_an_arms_flag_that_contradicts_the_prior_is_refused_by_name(saved, text):
    with pytest.raises(CaosError, match="with --arms 4: arms is 4, but the prior has 2 arms"):
        load_game(saved(text), arms=4)


def test_a_fault_of_the_file_is_not_blamed_on_a_flag(saved):
    with pytest.raises(CaosError, match=r"game\.toml: horizon must be at least 1"):
        load_game(saved("horizon = 0"), agents=2)
    with pytest.raises(CaosError, match=r"game\.toml: arms is 3, but the prior has 5"):
        load_game(saved("arms = 3\n" + NEEDLE), prior="needle")


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.toml")), ids=lambda path: path.name)
def test_each_example_is_a_game_or_a_sweep_and_survives_a_round_trip(saved, path):
    if "grid" in read_table(path):
        with pytest.raises(CaosError, match="caos sweep"):
            load_game(path)
    else:
        game = load_game(path)
        assert load_game(saved(json.dumps(game.to_dict()))) == game


def test_the_manual_lists_every_key_and_prior():
    page = (ROOT / "docs/game-files.md").read_text()
    ours = [name for name, kind in PRIORS.items() if kind.__module__.startswith("caos_env")]
    assert [name for name in (*GAME_KEYS, *ours) if f"| `{name}`" not in page] == []


@st.composite
def damaged(draw):
    data = bytearray(draw(st.sampled_from([TOML, JSON])).encode())
    marks = st.sampled_from([b"nan", b"[", b"{", b'"', b"'''", b"-", b"e999", b"\n", b"/*", b"\\"])
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 6))] = draw(marks | st.binary(max_size=3))
    return bytes(data)


WORDS = st.sampled_from([*GAME_KEYS, *PRIORS, "version", "kind", "instances", "alpha", "weights"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=8,
)
FIELDS = st.sampled_from(["arms", "instances", "weights", "alpha", "beta", "high", "std", "values"])
TABLES = st.dictionaries(WORDS, VALUES, max_size=2) | st.builds(
    lambda kind, fields: {"prior": {"kind": kind} | fields},
    st.sampled_from(list(PRIORS)),
    st.dictionaries(FIELDS, VALUES, max_size=2),
)


@settings(max_examples=600, derandomize=True, deadline=None)
@given(
    data=st.binary() | damaged() | TABLES.map(lambda table: json.dumps(table).encode()),
    flags=st.sampled_from([{}, {"arms": 2}, {"prior": "uniform"}]),
)
def test_any_bytes_give_a_game_or_one_printable_line(saved, data, flags):
    path, message = saved(data), None
    try:
        game = load_game(path, **flags)
    except CaosError as error:
        message = str(error)
    if message is None:
        assert Game.from_dict(game.to_dict()) == game
    else:
        assert message.startswith(str(path))
        assert message.isprintable()
