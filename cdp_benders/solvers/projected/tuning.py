"""Effort for each device of the projected method. The optimum doesn't depend on it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    sweeps: int = 10
    # The assignment relaxation may read this many cells before local search and windows get their turn.
    assignment_work: float = 2e9
    # With more entries, it cuts lists short at this depth, and lengthens those whose multiplier comes near the cut.
    whole_entries: int = 300_000
    first_depth: int = 64
    root_steps: int = 300
    # A node is enumerated once it has this many free sites or fewer.
    enumerated_sites: int = 18
    # LP cuts at the master's root and at its other nodes.
    root_rounds: int = 40
    node_rounds: int = 3
    window_sites: int = 16
    root_window_steps: int = 80
    node_window_steps: int = 25
    # The tree uses LP cuts where the windows' gap at the root is over this many times the LP's.
    window_tolerance: float = 1.5
    # A tree does little on more free sites than this, so a wide gap goes to clusters first.
    tree_sites: int = 200
    cluster_steps: int = 1000
