"""Optimal control: chooses the paths of instruments so as to minimize an expression."""
