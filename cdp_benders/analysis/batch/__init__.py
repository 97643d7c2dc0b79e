"""Grids of runs that can be split, killed and resumed. docs/batches.md describes them."""
