"""A model in MDL, the language of the R package bimets, becomes one in ours.

`groups` cuts the text into a group of statements for each equation, `formulas` translates an
expression, and `writing` puts the model together.
"""
