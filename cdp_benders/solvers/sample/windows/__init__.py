"""The relaxation by windows, each of which picks one real plan of a few neighbouring sites."""
