"""Models and data from other programs. Each format has a package of its own."""
