"""Takes at the start the memory that numpy would otherwise take over hours."""

import numpy as np

# NBUCKETS and NCACHE in numpy's alloc.c.
_SIZES, _BUFFERS_OF_A_SIZE = 1024, 7


def fill_buffer_cache() -> None:
    """numpy keeps 7 freed buffers of each size under 1 KiB for good: 3.7 MB in all.

    While the history fills, its records have ever new lengths. Assessing them would fill that
    cache slowly, which looks like a leak and would hide a real one.
    """
    for size in range(1, _SIZES):
        buffers = [np.ones(size, np.uint8) for _ in range(_BUFFERS_OF_A_SIZE)]
        buffers.clear()
