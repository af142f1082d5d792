"""What the engines share: their interface to a run, its supervisor, and their outcome."""
