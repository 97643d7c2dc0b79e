"""`years` and `futures`: several variants of a study, whose plans are tied to each other."""
