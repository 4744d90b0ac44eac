"""Functions of the record of a fit: standard errors, predictions and tests of hypotheses."""
