"""Saved fits. docs/results.md describes the format."""
