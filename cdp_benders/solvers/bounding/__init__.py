"""Bounds and the proof: cuts, multipliers, the descent, fixing, the tree, and the master on CPLEX or SCIP."""
