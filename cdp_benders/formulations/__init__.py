"""The paper's formulations C, AC and D, and their Benders partitions. docs/paper.md maps them to its equations."""
