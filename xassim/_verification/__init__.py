"""Scores of fields and forecasts against stations."""
