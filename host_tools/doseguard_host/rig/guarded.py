"""Plays a rig to its end against a real `doseguard run`, in a process of its own."""

import asyncio
import os
import subprocess
import sys
from collections.abc import AsyncIterator, Coroutine, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, TypeVar

from doseguard.errors import InputError
from doseguard_host.rig.assembly import Rig

Result = TypeVar("Result")


async def play_guarded(rig: Rig, profile_path: Path, play: Coroutine[Any, Any, Result]) -> Result:
    for command in rig.pair_commands:
        async with doseguard(command[1:], rig.environment) as pairing:
            await _succeed(pairing)
    async with doseguard([*rig.run_arguments(profile_path), "--quiet"], rig.environment) as guard:
        playing = asyncio.create_task(play)
        ended = asyncio.create_task(guard.wait())
        try:
            await asyncio.wait([playing, ended], return_when=asyncio.FIRST_COMPLETED)
            if not playing.done():
                raise InputError(f"the guard ended early, with status {guard.returncode}")
            result = playing.result()
        finally:
            playing.cancel()
        await rig.port.finish()
        await _succeed(guard)
    return result


@asynccontextmanager
async def doseguard(
    arguments: Sequence[str], environment: dict[str, str]
) -> AsyncIterator[asyncio.subprocess.Process]:
    """A `doseguard` command that does not outlive the block."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "doseguard", *arguments),
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()


async def _succeed(process: asyncio.subprocess.Process) -> None:
    if status := await process.wait():
        raise InputError(f"a `doseguard` command of the rig ended with status {status}")
