"""Checking the van model: days of parcels are drawn, and routed with no site and with a plan."""
