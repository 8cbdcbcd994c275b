"""New bundles from an existing one: under other masks, or fitted to one person."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from doseguard.errors import InputError
from doseguard.forecast import Bundle
from doseguard.forecast.arrays import CHANGE_MGDL
from doseguard_models.evaluation.rollout import Rollout, roll_out
from doseguard_models.masks import Masking
from doseguard_models.networks import Forecast, network_of
from doseguard_models.samples import Moments, Person, moments_of
from doseguard_models.scoring import rmse
from doseguard_models.training.alert_tuning import UNTUNED_ALERT
from doseguard_models.training.calibration import calibrate
from doseguard_models.training.fit import Schedule, fit
from doseguard_models.training.packing import pack
from doseguard_models.training.train import enough, roster

FEWEST_DAYS = 7
_LEARNED_SHARE = 0.75
_PERSONAL = Schedule(epochs=12, learning_rate=3e-4, weight_decay=0.0)
_LEAST_GAIN = 0.005  # less than this is the luck of the masks
_LEAST_COVERAGE = 0.90
_WORSE_LOW_ODDS = 1.05


def _repack(
    bundle: Bundle, network: Forecast, moments: Moments, name: str, record: dict[str, Any]
) -> Bundle:
    packed = pack(network, moments, name, bundle.manifest["training"] | record)
    domain = {
        key: [min(low, bundle.domain[key][0]), max(high, bundle.domain[key][1])]
        for key, (low, high) in packed.domain.items()
    }
    if "risk" in bundle.manifest:
        packed = packed.with_risk(bundle.manifest["risk"], bundle.risk_model)
    return packed.with_fields(domain=domain, leans=bundle.leans)


def with_masking(bundle: Bundle, masking: Masking, people: Sequence[Person]) -> Bundle:
    """The same weights under other masks, calibrated afresh on `people`."""
    network = network_of(bundle)
    network.masking = masking
    moments = enough(moments_of(people))
    packed = _repack(bundle, network, moments, bundle.name, {"recalibrated": roster(people)})
    calibration = calibrate([(packed, person) for person in people])
    if calibration["alert"] == UNTUNED_ALERT:
        calibration["alert"] = bundle.manifest["alert"]
    return packed.with_fields(**calibration)


@dataclass(frozen=True)
class HeldOut:
    """A bundle's figures on the days that personalising did not learn from."""

    rmse_30: float | None
    rmse_60: float | None
    scaled_error: float  # over all horizons, each in units of its usual change
    coverage_95: float
    low_log_loss: float


@dataclass(frozen=True)
class Personalised:
    bundle: Bundle
    before: HeldOut
    after: HeldOut

    @property
    def objection(self) -> str | None:
        """Why the new bundle is not to be kept."""
        if self.after.scaled_error > self.before.scaled_error * (1 - _LEAST_GAIN):
            return f"its error on the held-out days is not at least {_LEAST_GAIN:.1%} lower"
        if self.after.coverage_95 < min(self.before.coverage_95, _LEAST_COVERAGE):
            return "its flowpipe covers too few of the held-out readings"
        if self.after.low_log_loss > self.before.low_log_loss * _WORSE_LOW_ODDS + 1e-3:
            return "it foresees lows less well on the held-out days"
        return None

    def to_json(self) -> dict[str, Any]:
        return {
            "kept": self.objection is None,
            "objection": self.objection,
            "before": asdict(self.before),
            "after": asdict(self.after),
        }


def personalise(
    bundle: Bundle, person: Person, name: str, epochs: int | None = None, seed: int = 0
) -> Personalised:
    """Fit to the first three quarters of the recording, and compare on the last."""
    if person.days < FEWEST_DAYS:
        raise InputError(
            f"has {person.days} days of readings; {FEWEST_DAYS} are needed", person.name
        )
    learned, held_out = person.split(_LEARNED_SHARE)
    network = network_of(bundle, seed)
    schedule = Schedule(epochs or _PERSONAL.epochs, _PERSONAL.learning_rate, _PERSONAL.weight_decay)
    fit(network, enough(learned.moments), schedule, trained=True)
    packed = _repack(bundle, network, learned.moments, name, {"personalised": roster([learned])})
    # One person has too few lows to tune an alert on, and the device rescales the flowpipe.
    packed = packed.with_fields(scale=bundle.manifest["scale"], alert=bundle.manifest["alert"])
    # Both adapt from the first day, so the old bundle competes as it would on the device.
    start_s = float(held_out.times_s[0])
    before, after = (_held_out(roll_out(each, person), start_s) for each in (bundle, packed))
    return Personalised(packed, before, after)


def _held_out(rollout: Rollout, start_s: float) -> HeldOut:
    rows = rollout.moments.time_s >= start_s
    truth, log_odds = rollout.moments.truth_mgdl[rows], rollout.log_odds[rows]
    errors = rollout.mean[rows] - truth
    scaled_error = rmse(errors / CHANGE_MGDL)
    if scaled_error is None:
        raise InputError("its last days hold no forecast to check", rollout.person.name)
    inside = (rollout.low[rows] <= truth) & (truth <= rollout.high[rows])
    wrong_way = np.where(rollout.moments.low_follows[rows], -log_odds, log_odds)
    return HeldOut(
        rmse(errors[:, 5]),
        rmse(errors[:, 11]),
        scaled_error,
        float(inside[~np.isnan(truth)].mean()),
        float(np.logaddexp(0, wrong_way).mean()),
    )
