"""The assignment relaxation, in which the carrier sends each customer to the open site that saves most."""
