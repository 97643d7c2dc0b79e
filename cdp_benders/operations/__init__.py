"""A network day by day: random arrivals, the compartments that they get, and intervals for the means."""
