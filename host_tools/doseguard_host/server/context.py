"""What every route of one running host shares."""

from typing import Annotated

import sqlalchemy as sa
from fastapi import Depends, Request


async def _engine(request: Request) -> sa.Engine:
    engine: sa.Engine = request.app.state.engine
    return engine


# Routes get the engine, never a connection. A connection held while its request waits for a
# thread, with every thread waiting for a connection, would lock the worker up under load.
Engine = Annotated[sa.Engine, Depends(_engine)]
