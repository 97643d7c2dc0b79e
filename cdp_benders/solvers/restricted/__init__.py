"""The customers of a space of plans, who have fewer sites to choose from as sites are decided."""
