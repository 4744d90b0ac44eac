"""Tests of hypotheses about a fitted model."""
