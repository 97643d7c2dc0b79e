"""What a plan costs, and the result that reports it."""
