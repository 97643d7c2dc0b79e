"""A result for a GIS."""
