"""Optimal interpolation of satellite irradiance and ground measurements (Lorenzo et al., 2016)."""

from xassim._oi.api import fit_oi, oi
from xassim._oi.validation import cross_validate

__all__ = ["cross_validate", "fit_oi", "oi"]
