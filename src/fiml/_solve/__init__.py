"""Solves a model: forecasts, scenarios, simulation and replication."""
