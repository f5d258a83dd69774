"""The plans that the planner chooses among. Each runs the solver that it names."""
