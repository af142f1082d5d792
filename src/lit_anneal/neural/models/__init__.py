"""Autoregressive ansätze. They know nothing of Lightning or of the protocols."""
