"""What several engines do with a sum of factors: eliminate its variables, or run Markov chains on it."""
