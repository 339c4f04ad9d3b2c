from array import array
from collections import UserList, UserString, deque
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import caos_env
from caos_env import (
    BetaPrior,
    CaosError,
    FinitePrior,
    GaussianPrior,
    NeedlePrior,
    Settings,
    TooLargeError,
    UniformPrior,
)
from caos_env.support import inputs

ROWS = [[0.9, 0.1], [0.1, 0.9]]


@pytest.mark.parametrize(
    "six",
    [
        6.0,
        "6",
        " 6 ",
        "6.0",
        "\uff16",
        np.int8(6),
        np.float32(6),
        np.array(6),
        Decimal(6),
        Fraction(6),
    ],
    ids=repr,
)
def test_every_spelling_of_a_whole_number_gives_a_plain_int(six):
    settings = Settings(agents=six, horizon=six, arms=six)
    assert settings == Settings(agents=6, horizon=6, arms=6)
    assert {type(settings.agents), type(settings.horizon), type(settings.arms)} == {int}


@pytest.mark.parametrize(
    "value", [6.5, "six", "", True, np.True_, None, [6], np.array([6]), np.nan, "inf", 6j], ids=repr
)
def test_what_is_no_whole_number_is_refused_by_name(value):
    with pytest.raises(CaosError, match="horizon must be a whole number"):
        Settings(horizon=value)


@pytest.mark.parametrize(
    ("value", "meant"),
    [(np.True_, True), ("Yes", True), ("TRUE", True), (1, True), ("off", False), (0.0, False)],
)
def test_every_spelling_of_a_truth_gives_a_plain_bool(value, meant):
    assert Settings(reports=value).reports is meant


@pytest.mark.parametrize(
    ("key", "least", "most"), [("agents", 1, 1000), ("arms", 2, 1000), ("horizon", 1, 10**6)]
)
def test_the_stated_limits_are_the_real_ones(key, least, most):
    for size in (least, most):
        assert getattr(Settings(**{key: size}), key) == size
    with pytest.raises(CaosError, match=f"{key} must be at least {least}"):
        Settings(**{key: least - 1})
    for size in (most + 1, 10**5000, "1e999999999"):
        with pytest.raises(TooLargeError, match=f"{key} must be at most {most:,}"):
            Settings(**{key: size})


@pytest.mark.parametrize(
    "rows",
    [
        np.array(ROWS),
        np.array(ROWS, np.float32),
        np.array(ROWS, object),
        np.asfortranarray(ROWS),
        [np.array(row) for row in ROWS],
        [[np.float32(mean) for mean in row] for row in ROWS],
        tuple(map(tuple, ROWS)),
        pd.DataFrame(ROWS),
        [["0.9", Fraction(1, 10)], [Decimal("0.1"), 0.9]],
    ],
)
def test_anything_like_an_array_gives_the_clean_prior(rows):
    assert FinitePrior(rows, np.arange(1, 3)) == FinitePrior(ROWS, [1, 2])


def test_a_prior_keeps_its_own_copy():
    rows = np.array(ROWS)
    prior = FinitePrior(rows)
    rows[:] = 0
    assert prior == FinitePrior(ROWS)


def test_weights_of_any_size_are_normalised():
    for scale in (1e-320, 1, 4e307):
        weights = [scale, 3 * scale]
        assert FinitePrior(ROWS, weights).probabilities == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize(
    ("kind", "fields", "cause"),
    [
        (FinitePrior, (ROWS, [1, np.nan]), r"weights\[1\] must be a finite number"),
        (FinitePrior, (ROWS, [1, 10**400]), r"weights\[1\] must be a finite number"),
        (FinitePrior, (ROWS, [1, -1]), r"weights\[1\] is negative"),
        (FinitePrior, (ROWS, [0, 0]), "weights are all zero"),
        (FinitePrior, (ROWS, [1]), "1 weights for 2 instances"),
        (FinitePrior, (ROWS, "11"), "weights must be a list"),
        (FinitePrior, ([[0, 1], [0, 1, 1]],), "ragged: row 1 has 3"),
        (FinitePrior, ([[0, 1], 0.5],), r"instances\[1\] must be a list"),
        (FinitePrior, ([0.1, 0.9],), r"instances\[0\] must be a list"),
        (FinitePrior, ([[0, 1], [0, 1.0000001]],), r"instances\[1\]\[1\] is 1.0000001; .* 0..1"),
        (FinitePrior, ([[0, -0.1]],), r"instances\[0\]\[1\] is -0.1"),
        (FinitePrior, ([[0, True]],), r"instances\[0\]\[1\] must be a finite number"),
        (FinitePrior, ([[0, "0,5"]],), r"instances\[0\]\[1\] must be a finite number"),
        (FinitePrior, ([],), "instances is empty"),
        (FinitePrior, ([[0.5]],), "arms must be at least 2"),
        (FinitePrior, ([[0.5] * 1000] * 1001,), "at most 1,000,000 means"),
        (BetaPrior, ([1, 0], [1, 1]), r"alpha\[1\] must be positive"),
        (BetaPrior, ([1, 1], [1, np.inf]), r"beta\[1\] must be a finite number"),
        (BetaPrior, ([1, 1], [1, 1, 1]), "alpha has 2 entries and beta has 3"),
        (BetaPrior, ([1] * 1001, [1] * 1001), "the limit is 1,000 arms"),
        (NeedlePrior, (3, 90), "high is a mean"),
        (NeedlePrior, (3, 0.2, 0.5), "must not be below low"),
        (GaussianPrior, (3, 0, -1), "std must be within"),
        (UniformPrior, (1,), "arms must be at least 2"),
    ],
)
def test_a_bad_prior_is_refused_by_name(kind, fields, cause):
    with pytest.raises(CaosError, match=cause):
        kind(*fields)


def test_a_prior_may_hold_a_million_means():
    means = np.random.default_rng(0).random((1000, 1000))
    assert np.array_equal(FinitePrior(means).instances, means)


def test_an_unknown_option_is_never_ignored():
    with pytest.raises(CaosError, match="unknown option 'num_agents'; did you mean 'agents'"):
        caos_env.parallel_env(num_agents=3)


def test_a_message_shows_a_value_short_and_escaped():
    with pytest.raises(CaosError) as error:
        Settings(relay="\x1b[2J" * 1000)
    assert str(error.value).isprintable()
    assert len(str(error.value)) < 200


@pytest.mark.parametrize("kind", [UserList, deque, pd.Series, lambda items: array("d", items)])
def test_any_sequence_is_a_list(kind):
    assert BetaPrior(kind([1, 2]), kind([2, 1])) == BetaPrior([1, 2], [2, 1])
    assert FinitePrior(UserList(map(kind, ROWS))) == FinitePrior(ROWS)


@pytest.mark.parametrize("value", ["12", b"12", bytearray(b"12"), UserString("12"), {1, 2}, {1: 2}])
def test_text_and_what_has_no_order_are_no_lists(value):
    with pytest.raises(CaosError, match="alpha must be a list"):
        inputs.numbers("alpha", value)


def test_a_users_labels_are_matched_exactly_whatever_their_case_or_type():
    labels = ["Ab", "ab", "a_b", "a b", "1", "0.5", "(1, 2)", "None"]
    given = ["Ab", "ab", "a_b", "a b", 1, np.float64(0.5), (1, 2), None]
    assert list(inputs.table("policy", dict.fromkeys(given), labels)) == labels
    with pytest.raises(CaosError, match="'AB' could be 'Ab' or 'ab'"):
        inputs.one_of("policy", "AB", labels)
