"""Particle filter from satellite imagery to irradiance, after Linguet and Atif."""

from xassim._particle_filter.api import fit_particle_filter, particle_filter

__all__ = ["fit_particle_filter", "particle_filter"]
