"""From people to a bundle, with everything after training set on people or days held out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from doseguard.errors import InputError
from doseguard.forecast import Bundle
from doseguard_models.masks import Masking
from doseguard_models.networks import make_network
from doseguard_models.samples import Moments, Person, moments_of
from doseguard_models.training.calibration import calibrate
from doseguard_models.training.fit import SCHEDULES, fit
from doseguard_models.training.packing import pack

Member = TypeVar("Member")

FOLDS = 3
_SIMULATED_SHARE = 0.07  # of the real moments; more of them costs accuracy on real people
_FEWEST_MOMENTS = 200


@dataclass(frozen=True)
class Recipe:
    name: str
    architecture: str = "dense"
    masking: Masking = Masking()  # noqa: RUF009 (frozen)
    epochs: int | None = None
    seed: int = 0
    credits: Sequence[str] = ()


def train(
    recipe: Recipe,
    people: Sequence[Person],
    validation: Sequence[Person] = (),
    simulated: Sequence[Person] = (),
) -> Bundle:
    """With no `validation`, people take turns at being held out; with too few, their last days."""
    if validation:
        split = "calibrated on the validation recordings"
    elif len(people) < FOLDS:
        split = "calibrated on the last fifth of each recording"
        people, validation = zip(*(person.split(0.8) for person in people), strict=True)
    else:
        split = f"calibrated on people held out in {FOLDS} folds, then trained on all"
    record = {
        "people": roster(people),
        "validation": roster(validation),
        "simulated": roster(simulated),
        "split": split,
        "seed": recipe.seed,
        "credits": list(recipe.credits),
    }
    bundle = _train_once(recipe, people, simulated, record)
    held_out = [(bundle, person) for person in validation]
    for others, unseen in folds(() if validation else people):
        blind = _train_once(recipe, others, simulated, record)
        held_out += [(blind, person) for person in unseen]
    # The LSTM is the paper's, whose flowpipe is compared with the paper's as it is.
    return bundle.with_fields(**calibrate(held_out), leans=recipe.architecture == "dense")


def folds(group: Sequence[Member]) -> Iterator[tuple[list[Member], Sequence[Member]]]:
    """Who is learned from and who is held out, in turn. Too small a group has no folds."""
    for fold in range(FOLDS if len(group) >= FOLDS else 0):
        yield [each for at, each in enumerate(group) if at % FOLDS != fold], group[fold::FOLDS]


def roster(people: Sequence[Person]) -> list[dict[str, Any]]:
    return [
        {
            "name": person.name,
            "readings": len(person.times_s),
            "days": person.days,
            "span_s": person.times_s[[0, -1]].tolist(),
        }
        for person in people
    ]


def check_enough(count: int) -> None:
    if count < _FEWEST_MOMENTS:
        raise InputError(f"only {count} moments can be learned from; {_FEWEST_MOMENTS} are needed")


def enough(moments: Moments) -> Moments:
    check_enough(int(np.sum(~np.isnan(moments.truth_mgdl).all(axis=1))))
    return moments


def _train_once(
    recipe: Recipe, people: Sequence[Person], simulated: Sequence[Person], record: dict[str, Any]
) -> Bundle:
    moments = enough(moments_of(people))
    if simulated:
        extra = moments_of(simulated)
        order = np.random.default_rng(recipe.seed).permutation(len(extra))
        moments = Moments.join([moments, extra[order[: int(_SIMULATED_SHARE * len(moments))]]])
    network = make_network(recipe.architecture, recipe.masking, recipe.seed)
    schedule = SCHEDULES[recipe.architecture]
    fit(network, moments, replace(schedule, epochs=recipe.epochs or schedule.epochs))
    return pack(network, moments, recipe.name, record)
