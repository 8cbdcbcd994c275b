"""A D-Bus service whose objects come and go, with the ObjectManager signals that BlueZ sends."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any

from dbus_fast import DBusError, Message, MessageType, Variant
from dbus_fast.aio import MessageBus

OBJECT_MANAGER = "org.freedesktop.DBus.ObjectManager"
PROPERTIES = "org.freedesktop.DBus.Properties"
#: Takes the call, and returns the bytes that it reads, if any.
Method = Callable[[Message], Awaitable[bytes | None]]
_SIGNATURES = {bool: "b", int: "n", str: "s", bytes: "ay", list: "as"}


def _variants(properties: Mapping[str, Any]) -> dict[str, Variant]:
    return {
        name: value if isinstance(value, Variant) else Variant(_SIGNATURES[type(value)], value)
        for name, value in properties.items()
    }


@dataclass
class _Object:
    interface: str
    properties: dict[str, Variant]
    methods: Mapping[str, Method]


class ObjectTree:
    def __init__(self, bus: MessageBus) -> None:
        self.bus = bus
        self._objects: dict[str, _Object] = {}
        self._calls: set[asyncio.Task[None]] = set()
        bus.add_message_handler(self._on_message)

    def add(
        self,
        path: str,
        interface: str,
        properties: Mapping[str, Any],
        methods: Mapping[str, Method],
    ) -> None:
        added = self._objects[path] = _Object(interface, _variants(properties), methods)
        body = [path, {interface: added.properties}]
        self._send(Message.new_signal("/", OBJECT_MANAGER, "InterfacesAdded", "oa{sa{sv}}", body))

    def change(self, path: str, **properties: Any) -> None:
        if changed := self._objects.get(path):
            changed.properties |= _variants(properties)
            body = [changed.interface, _variants(properties), []]
            self._send(Message.new_signal(path, PROPERTIES, "PropertiesChanged", "sa{sv}as", body))

    def remove(self, prefix: str) -> None:
        """Remove each object whose path starts so, children first."""
        for path in sorted(
            (path for path in self._objects if path.startswith(prefix)), reverse=True
        ):
            body = [path, [self._objects.pop(path).interface]]
            self._send(Message.new_signal("/", OBJECT_MANAGER, "InterfacesRemoved", "oas", body))

    def close(self) -> None:
        for call in self._calls:
            call.cancel()
        self.bus.disconnect()

    def _on_message(self, call: Message) -> Message | bool:
        if call.message_type is not MessageType.METHOD_CALL:
            return False
        if call.member == "GetManagedObjects":
            tree = {path: {each.interface: each.properties} for path, each in self._objects.items()}
            return Message.new_method_return(call, "a{oa{sa{sv}}}", [tree])
        target = self._objects.get(call.path or "")
        if target is None:
            return Message.new_error(call, "org.freedesktop.DBus.Error.UnknownObject", "no object")
        if call.member is None or call.member not in target.methods:
            return False
        task = asyncio.create_task(self._answer(call, target.methods[call.member]))
        self._calls.add(task)
        task.add_done_callback(self._calls.discard)
        return True

    async def _answer(self, call: Message, method: Method) -> None:
        try:
            value = await method(call)
            body = () if value is None else ("ay", [value])
            reply = Message.new_method_return(call, *body)
        except DBusError as error:
            reply = Message.new_error(call, error.type, error.text)
        except (Exception, asyncio.CancelledError) as error:
            # bumble cancels whatever waits on a link that drops.
            reply = Message.new_error(call, "org.bluez.Error.Failed", str(error) or "Not connected")
        self._send(reply)

    def _send(self, message: Message) -> None:
        if self.bus.connected:
            self.bus.send(message)
