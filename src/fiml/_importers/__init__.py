"""Models and data from other programs. Each format has a file or a package of its own."""
