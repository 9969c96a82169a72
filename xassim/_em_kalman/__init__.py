"""Prediction seconds ahead by a state-space model that filter-based EM learns online (Olama et al.)."""

from xassim._em_kalman.api import em_kalman
from xassim._em_kalman.live import LivePredictor

__all__ = ["LivePredictor", "em_kalman"]
