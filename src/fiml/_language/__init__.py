"""Reads the text of a model. It is only ever parsed: nothing in it is run."""
