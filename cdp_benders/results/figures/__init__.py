"""The arithmetic of a result: its tables, flips, roll-out, coverage and saving out of sample."""
