"""Particle filter from satellite imagery to irradiance, after Linguet and Atif."""
