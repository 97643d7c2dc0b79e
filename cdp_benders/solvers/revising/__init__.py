"""Solving from a plan that exists: its terms, its first plan, and the undoing of changes that gain nothing."""
