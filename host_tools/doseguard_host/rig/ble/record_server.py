"""A device's side of the record access control point."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from bumble import att

from doseguard.links.ble.codecs import record_access as racp
from doseguard.links.ble.codecs.fields import GattDecodeError
from doseguard_host.rig.ble.peripheral import PROCEDURE_RUNNING, Peripheral

VALUE_NOT_ALLOWED = 0x13


class RecordServer:
    """Reports "all" or "at least", which is all that a device has to offer."""

    def __init__(
        self,
        owner: Peripheral,
        dialect: racp.Dialect,
        select: Callable[[int], Sequence[bytes]],
        notify: Callable[[bytes], Awaitable[object]],
        indicate: Callable[[bytes], Awaitable[object]],
    ) -> None:
        #: Real seconds for each notification, to play a slow radio.
        self.pace_s = 0.0
        self._owner = owner
        self._dialect = dialect
        self._select = select
        self._notify = notify
        self._indicate = indicate
        self._report: asyncio.Task[None] | None = None

    @property
    def busy(self) -> bool:
        return self._report is not None and not self._report.done()

    async def idle(self) -> None:
        if self._report is not None:
            await asyncio.wait([self._report])

    def handle(self, payload: bytes) -> None:
        try:
            request = self._dialect.decode(payload)
        except GattDecodeError:
            raise att.ATT_Error(VALUE_NOT_ALLOWED) from None
        if not isinstance(request, racp.Request):
            raise att.ATT_Error(VALUE_NOT_ALLOWED)
        if request.opcode is racp.Opcode.ABORT:
            if self._report is not None:
                self._report.cancel()
            self._finish(request, racp.Result.SUCCESS)
        elif self.busy:
            raise att.ATT_Error(PROCEDURE_RUNNING)
        elif request.opcode is not racp.Opcode.REPORT:
            self._finish(request, racp.Result.OPCODE_UNSUPPORTED)
        elif request.operator not in (racp.Operator.ALL, racp.Operator.AT_LEAST):
            self._finish(request, racp.Result.OPERATOR_UNSUPPORTED)
        else:
            self._report = self._owner.later(self._send_records(request))

    async def _send_records(self, request: racp.Request) -> None:
        values = self._select(request.bounds[0] if request.bounds else 0)
        for value in values:
            await self._notify(value)
            await asyncio.sleep(self.pace_s)
        self._finish(request, racp.Result.SUCCESS if values else racp.Result.NO_RECORDS)

    def _finish(self, request: racp.Request, result: racp.Result) -> None:
        async def reply() -> None:
            await self._indicate(self._dialect.encode(racp.Reply(request.opcode, result)))

        self._owner.later(reply())
