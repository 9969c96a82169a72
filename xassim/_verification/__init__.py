"""Scores of fields and forecasts against stations."""

from xassim._verification.api import verify

__all__ = ["verify"]
