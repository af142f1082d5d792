"""The network that gives a quantum state its phase."""
