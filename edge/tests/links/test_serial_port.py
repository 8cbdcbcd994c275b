import asyncio
import os

import pytest

from doseguard.links.base import LinkError
from doseguard.links.serial_port import SerialPort


@pytest.mark.timeout(60)
def test_a_peer_that_stops_reading_ends_the_link_and_not_the_guard():
    async def scenario():
        port.open()
        try:
            with pytest.raises(LinkError, match="takes no more bytes"):
                while True:
                    port.send(["A1", "1"])
        finally:
            port.close()

    peer, ours = os.openpty()
    port = SerialPort(os.ttyname(ours))
    asyncio.run(scenario())
    os.close(peer)
    os.close(ours)
