"""Linear systems and eigenproblems whose matrix and solution are trains."""
