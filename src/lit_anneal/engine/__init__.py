"""What the engines share: their interface to a run, its loop, and their outcome."""
