"""The compiled core. It knows arrays, and no names. Its sources are in `src/_core`."""
