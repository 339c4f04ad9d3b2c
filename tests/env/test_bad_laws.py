"""A prior with many values, or with a Gaussian law for each arm, names what is wrong with it."""

import numpy as np
import pytest

from caos_env import CaosError, DirichletPrior, Settings, TooLargeError, false_claim

FAIR = [0.5, 0.25, 0.25]
SOUND = {
    "categorical": {"values": [1, 3, 5], "instances": [[FAIR, FAIR]]},
    "dirichlet": {"values": [1, 3, 5], "alpha": [[1, 1, 1], [1, 1, 1]]},
    "gaussian": {},
}


@pytest.mark.parametrize(
    ("kind", "fields", "cause"),
    [
        ("categorical", {"instances": [[FAIR, [1.2, -0.2, 0]]]}, r"\[0\]\[1\]\[0\] is 1.2"),
        ("categorical", {"instances": [[FAIR, [0.6, -0.2, 0.6]]]}, r"\[0\]\[1\]\[1\] is -0.2"),
        ("categorical", {"instances": [[FAIR, [0.33] * 3]]}, r"\[0\]\[1\] sum to 0.99, not to 1"),
        ("categorical", {"instances": [[FAIR, [0.5, np.nan, 0.5]]]}, "must be a finite number"),
        (
            "categorical",
            {"instances": [[FAIR, [0.5, 0.5]]]},
            r"\[0\]\[1\] has 2 numbers.* 3 values",
        ),
        ("categorical", {"instances": [[FAIR] * 2, [FAIR] * 3]}, "ragged: instance 1 has 3 arms"),
        ("categorical", {"instances": [FAIR, FAIR]}, r"instances\[0\]\[0\] must be a list"),
        ("categorical", {"instances": [[FAIR]]}, "at least 2 arms"),
        ("categorical", {"instances": []}, "instances is empty"),
        ("categorical", {"weights": [1, 1]}, "2 weights for 1 instances"),
        ("categorical", {"values": [1, 3, 1.0]}, "values lists 1 twice"),
        ("categorical", {"values": [0.0, -0.0, 1]}, "values lists 0 twice"),
        ("categorical", {"arms": 3}, "the prior has 2 arms"),
        ("dirichlet", {"values": [1, np.inf, 5]}, r"values\[1\] must be a finite number"),
        ("dirichlet", {"values": [1, 1 + 1e-9, 5]}, r"values\[1\] is too near"),
        ("dirichlet", {"values": [1, 3, 1e5]}, "larger unit"),
        ("dirichlet", {"values": [1]}, "at least 2 rewards"),
        ("dirichlet", {"values": "135"}, "values must be a list"),
        ("dirichlet", {"alpha": [[1, 1, 1], [1, 0, 1]]}, r"alpha\[1\]\[1\] must be positive"),
        ("dirichlet", {"alpha": [[1, 1, 1], [1, 1]]}, r"alpha\[1\] has 2 numbers"),
        ("dirichlet", {"alpha": [1, 1, 1]}, r"alpha\[0\] must be a list"),
        ("gaussian", {"mean": [0, 1], "std": [1, 1, 1]}, "mean lists 2 for 3 arms"),
        ("gaussian", {"mean": [0, 1], "arms": 4}, "mean lists 2 for 4 arms"),
        ("gaussian", {"std": []}, "std lists 0 for 2 arms"),
        ("gaussian", {"std": [1, -1]}, r"std\[1\] must be within .* or 0 for a known arm"),
        ("gaussian", {"mean": [0, np.nan]}, r"mean\[1\] must be a finite number"),
        ("gaussian", {"noise": [1, 1, 1]}, "noise must be a finite number"),
    ],
)
def test_bad_input_is_refused_by_name(kind, fields, cause):
    with pytest.raises(CaosError, match=cause):
        Settings(prior={"kind": kind} | SOUND[kind] | fields)


def test_sixteen_values_are_the_most():
    assert DirichletPrior(range(16), np.ones((2, 16))).best_mean() > 7.5
    with pytest.raises(TooLargeError, match="17 entries; the limit is 16"):
        DirichletPrior(range(17), np.ones((2, 17)))


def test_a_lie_claims_only_a_value_that_the_game_has():
    with pytest.raises(CaosError, match="one of 1, 3, 5, not 2"):
        false_claim(0, 2, DirichletPrior(**SOUND["dirichlet"]))
