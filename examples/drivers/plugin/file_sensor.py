"""A Python driver: `--cgm file:PATH` follows a file in which another program keeps one number."""

import asyncio
from datetime import UTC, datetime
from pathlib import Path

from doseguard.events import Glucose
from doseguard.links.base import LinkError, SourceLink


class FileSensor(SourceLink):
    async def connect(self):
        if not Path(self.address).is_file():
            raise LinkError(f"there is no {self.address}")

    async def close(self):
        pass

    async def listen(self):
        path, told = Path(self.address), None
        while True:
            at = datetime.fromtimestamp(path.stat().st_mtime, UTC)
            if at != told:
                self.context.emit(Glucose(self.context.now(), float(path.read_text()), at))
                told = at
            await asyncio.sleep(5)
