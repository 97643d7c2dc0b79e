"""What customers prefer: random utility models, samples and their storage."""
