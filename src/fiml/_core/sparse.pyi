from fiml._types import Floats, Ints

def log_determinants(
    n: int, row: Ints, column: Ints, values: Floats
) -> tuple[int, Floats, Floats, int]: ...
