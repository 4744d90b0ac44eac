"""Turns a job for the Fair-Parke program into a model and its data.

`job` carries out the commands that define data and equations, `roles` decides what each variable
is in the model, and `writing` puts that into the model language.
"""
