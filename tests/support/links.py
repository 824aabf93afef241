import math
from contextlib import asynccontextmanager

import numpy as np

from gateway.processes import running


@asynccontextmanager
async def connected(link, points):
    """Gives functions that read and write all of `points`."""
    reader = link.reader(points)
    writer = link.writer(points, np.full(len(points), -1e30), np.full(len(points), 1e30))

    def write(*values, deadline=math.inf):
        return writer.write(np.array(values, dtype=float), deadline)

    async with running(link.keep_connected()):
        await link.tried.wait()
        yield reader.read, write
