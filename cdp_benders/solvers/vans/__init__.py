"""Solving a study with vans, as a few studies with linear costs."""
