"""Bounding a large study district by district, each by a tree of its own."""
