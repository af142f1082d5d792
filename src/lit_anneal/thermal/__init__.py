"""Free energies and solution counts from weighted samples, and the reasons to doubt them."""
