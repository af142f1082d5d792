"""The sweeps of SA and SQA, and the Markov chains that they share."""
