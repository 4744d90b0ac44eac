"""Experiments on a model: stochastic simulation and replication."""
