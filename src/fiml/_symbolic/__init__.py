"""Expression graphs, their derivatives, and their compilation for the core."""
