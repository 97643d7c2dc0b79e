"""The figures and tables of reproduce_paper.py."""
