"""`explore`: a plan on a live map, which a planner edits."""
