"""Glucose forecasts with uncertainty, which more insulin never raises."""

from doseguard.forecast.bundle import Bundle, bundle_from_bytes, load_bundle
from doseguard.forecast.forecaster import Forecaster, Outlook
from doseguard.forecast.known_answers import check_known_answers
from doseguard.forecast.network import INSULIN_INPUTS, ModelUnusable

__all__ = [
    "INSULIN_INPUTS",
    "Bundle",
    "Forecaster",
    "ModelUnusable",
    "Outlook",
    "bundle_from_bytes",
    "check_known_answers",
    "load_bundle",
]
