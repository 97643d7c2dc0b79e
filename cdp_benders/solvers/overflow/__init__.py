"""Search for networks that pass parcels on to the next site, by a reduced-load approximation."""
