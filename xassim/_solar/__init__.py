"""The sun and the clear sky."""
