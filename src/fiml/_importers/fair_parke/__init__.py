"""A job for the Fair-Parke program becomes a model and its data.

`interpreter` carries out the commands that define data and equations, `roles` decides what each
variable is in the model, and `writing` puts that into the model language.
"""
