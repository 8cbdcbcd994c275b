"""Just enough of a board's raw prompt for mpremote. MicroPython's Unix port has none."""

import sys

BANNER = "raw REPL; CTRL-B to exit\r\n>"
code, names = b"", {}
while byte := sys.stdin.buffer.read(1):
    if byte == b"\x01":
        sys.stdout.write("R\x00" if code == b"\x05A" else BANNER)  # declining "raw paste"
    elif byte == b"\x04" and not code:
        sys.stdout.write("OK\r\nMPY: soft reboot\r\n" + BANNER)
    elif byte == b"\x04":
        sys.stdout.write("OK")
        try:
            exec(code.replace(b"('')", b"('.')"), names)  # on a board, "" is the current folder
            sys.stdout.write("\x04\x04>")
        except Exception as error:
            sys.stdout.write("\x04")
            sys.print_exception(error, sys.stdout)
            sys.stdout.write("\x04>")
    code = b"" if byte in b"\x01\x02\x03\x04" else code + byte
