"""What a site is worth for its demand, as the bounds see it: filled to capacity, or on random days."""
