"""What is particular to demand in closed form: its evaluator, its relaxation by rows, and its moves."""
