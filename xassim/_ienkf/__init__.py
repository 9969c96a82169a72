"""The inverted ensemble Kalman filter: update an ensemble with recent measurements, and sum it over a region."""

from xassim._ienkf.api import ienkf
from xassim._ienkf.fit import fit_ienkf
from xassim._ienkf.upscaling import upscale

__all__ = ["fit_ienkf", "ienkf", "upscale"]
