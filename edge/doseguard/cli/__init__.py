"""The command line, and the commands that run on the device."""
