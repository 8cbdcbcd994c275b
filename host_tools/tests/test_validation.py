import pickle
from dataclasses import dataclass
from typing import Annotated, Literal

import pytest
from pydantic import ConfigDict, Field, with_config

from doseguard_host.validation import BadField, validated


@with_config(ConfigDict(extra="forbid", allow_inf_nan=False))
@dataclass
class Meal:
    g: Annotated[float, Field(le=500)]
    size: Literal["small", "large"] = "small"


@dataclass
class Day:
    meal: list[Meal]


def test_good_values_come_back_as_their_type():
    assert validated(Day, {"meal": [{"g": "40"}]}) == Day([Meal(40.0)])


@pytest.mark.parametrize(
    ("meal", "cause"),
    [
        ({}, "g is missing"),
        ({"g": 900}, "g must be less than or equal to 500, not 900"),
        ({"g": "lots"}, "g must be a valid number, not 'lots'"),
        ({"g": float("nan")}, "g must be a finite number, not nan"),
        ({"g": 1, "size": "huge"}, "size must be 'small' or 'large', not 'huge'"),
        ({"g": 1, "fat": 2}, "fat is not a known key"),
    ],
)
def test_an_error_names_the_field_and_the_cause(meal, cause):
    with pytest.raises(BadField) as caught:
        validated(Day, {"meal": [{"g": 1}, meal]})
    error = pickle.loads(pickle.dumps(caught.value))
    assert (str(error), error.field) == (f"meal 2: {cause}", "meal")


def test_unprintable_keys_are_worded_safely():
    with pytest.raises(BadField) as caught:
        validated(Meal, {"g": 1, "\x1b[2J" * 99: 1})
    assert str(caught.value).isprintable() and len(str(caught.value)) < 150
