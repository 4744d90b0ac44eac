"""Solves a model: forecasts, scenarios, multipliers and the reduced form."""
