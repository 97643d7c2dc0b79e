"""What a planner describes: demand, sites, costs and the settings of the choice model."""
