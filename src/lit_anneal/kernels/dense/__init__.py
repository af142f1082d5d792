"""The dense model under a mask."""
