"""What is particular to a sample of lists: its evaluator, its relaxations, and its moves."""
