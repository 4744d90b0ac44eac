"""A model made ready for the core: restricted, differentiated, compiled and bound to data."""
