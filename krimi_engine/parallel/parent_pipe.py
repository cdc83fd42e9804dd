"""The pipe from the process that started this one."""

import os
from typing import BinaryIO


def take_standard_input() -> BinaryIO:
    """Standard input under a descriptor of its own, with the null device in its place.

    On Windows, a thread that waits on descriptor 0 makes the import of Fortran libraries hang (NumPy issue
    24290).
    """
    pipe, null = os.fdopen(os.dup(0), "rb"), os.open(os.devnull, os.O_RDONLY)
    os.dup2(null, 0)
    os.close(null)
    return pipe
