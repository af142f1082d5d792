"""A run whose ranks each anneal a part of it alone. Rank 0 plans, deals out the parts and gathers them."""
