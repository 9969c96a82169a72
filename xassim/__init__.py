"""Merge ground measurements into satellite irradiance and weather forecasts."""

from xassim._data.errors import InputError, XassimWarning

__all__ = ["InputError", "XassimWarning"]
