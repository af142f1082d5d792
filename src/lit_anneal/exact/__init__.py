"""Exact answers, which results are set against. No annealer imports them."""
