"""The words of the first two pages, which are all that a board needs. They use no terms of ours."""
