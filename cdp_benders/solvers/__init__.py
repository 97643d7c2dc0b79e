"""Methods that find a cheap plan and bound the cheapest."""
