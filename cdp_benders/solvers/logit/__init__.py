"""What is particular to demand in closed form: its evaluator, its relaxation by groups, and its moves."""
