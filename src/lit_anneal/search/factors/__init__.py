"""The search of a sum of factors."""
