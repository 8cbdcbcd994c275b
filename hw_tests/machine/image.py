"""A card laid out as Raspberry Pi OS's: a FAT boot partition, and the system on ext4."""

import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
MB = 2**20
BOOT_AT, ROOT_AT, CARD_BYTES = 4 * MB, 260 * MB, 2560 * MB
COMMAND_LINE = (
    "console=ttyAMA0 root=/dev/vda2 rootfstype=ext4 fsck.repair=yes rootwait quiet"
    " initcall_blacklist=pl031_driver_init"  # a Pi has no clock that runs without power
    " mitigations=off nokaslr init_on_alloc=0 lsm=capability audit=0 cryptomgr.notests"  # speed
)
#: Units that have no bearing on doseguard, and that take an emulator seconds at each boot.
MASKED = """serial-getty@ttyAMA0.service getty.target e2scrub_reap.service systemd-pstore.service
modprobe@drm.service modprobe@fuse.service modprobe@configfs.service modprobe@dm_mod.service
modprobe@efi_pstore.service modprobe@loop.service sys-kernel-debug.mount sys-kernel-tracing.mount
dev-hugepages.mount systemd-binfmt.service apt-daily.timer apt-daily-upgrade.timer
systemd-logind.service systemd-sysusers.service systemd-update-utmp.service systemd-fsckd.socket
systemd-update-utmp-runlevel.service systemd-hostnamed.service dev-mqueue.mount"""
GENERATORS_KEPT = ("systemd-fstab-generator", "systemd-run-generator", "systemd-debug-generator")


def run(*words, **options):
    return subprocess.run(
        list(map(str, words)), check=True, stdout=subprocess.PIPE, **options
    ).stdout


def write_card(system, card):
    """`system` is what system.sh wrote. The files of `board/` stand in for a Pi's own."""
    shutil.copytree(HERE / "board", system, dirs_exist_ok=True)
    run("systemctl", "--root", system, "--quiet", "enable", "hciuart")
    run("systemctl", "--root", system, "--quiet", "mask", *MASKED.split())
    for generator in (system / "usr/lib/systemd/system-generators").iterdir():
        if generator.name not in GENERATORS_KEPT:
            generator.unlink()
    with card.open("wb") as file:
        file.truncate(CARD_BYTES)
    table = f"{BOOT_AT // 512},{(ROOT_AT - BOOT_AT) // 512},c\n{ROOT_AT // 512},,L\n"
    run("sfdisk", "--quiet", card, input=table.encode())
    run("mformat", "-i", _boot(card), "-F", "-T", (ROOT_AT - BOOT_AT) // 512, "-v", "bootfs")
    options = f"offset={ROOT_AT},nodiscard,lazy_itable_init=0,lazy_journal_init=0"
    size = f"{(CARD_BYTES - ROOT_AT) // 1024}k"
    run("mke2fs", "-q", "-t", "ext4", "-E", options, "-d", system, card, size)
    run("mcopy", "-i", _boot(card), "-", "::cmdline.txt", input=f"{COMMAND_LINE}\n".encode())


def copy_card(card, copy):
    run("cp", "--sparse=always", card, copy)


def recovered_state(system, folder):
    """What a boot would find of the guard's files, on a copy of a card."""
    run("fallocate", "--collapse-range", "--offset", 0, "--length", ROOT_AT, system)
    run("e2fsck", "-p", "-E", "journal_only", system)
    found = subprocess.run(["e2fsck", "-f", "-n", system], capture_output=True, text=True)
    assert found.returncode == 0, found.stdout
    run("debugfs", "-R", f"rdump /var/lib/doseguard {folder}", system, stderr=subprocess.DEVNULL)
    return folder / "doseguard"


def read_boot_file(card, name):
    return run("mtype", "-i", _boot(card), f"::{name}").decode()


def write_boot_files(card, folder):
    run("mcopy", "-i", _boot(card), "-s", "-o", *folder.iterdir(), "::")


def write_stick(stick, folder):
    """A FAT file system with no partition table, as many sticks are sold."""
    stick.unlink(missing_ok=True)
    run("mformat", "-i", stick, "-C", "-F", "-T", 256 * MB // 512)
    run("mcopy", "-i", stick, "-s", *folder.iterdir(), "::")


def read_stick(stick, folder):
    run("mcopy", "-i", stick, "-s", "-n", "::doseguard", folder)


def _boot(card):
    return f"{card}@@{BOOT_AT}"


if __name__ == "__main__":
    write_card(*map(Path, sys.argv[1:]))
