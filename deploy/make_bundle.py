"""Build an archive that installs doseguard on Raspberry Pi OS with no network.

Run it on Linux, in the project's development environment.
"""

import argparse
import compileall
import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

from packaging.requirements import Requirement

HERE = Path(__file__).resolve().parent
SHIPPED = ("install.sh", "first_boot.sh", "hotspot.sh", "run.conf")
#: Each Python, with the minor version of the glibc in the Raspberry Pi OS that has it.
GLIBC_MINOR = {"3.11": 36, "3.13": 41}
BULLSEYE_GLIBC_MINOR = 31
# Its later Arm wheels need a newer glibc than their names say.
BULLSEYE_LITERT = "ai-edge-litert==2.1.0"
CONDA_PLATFORMS = {"aarch64": "linux-aarch64", "x86_64": "linux-64"}
#: What a Python from conda-forge does not need in order to run.
NOT_SHIPPED = (
    "conda-meta",
    "include",
    "man",
    "share",
    "*-conda-linux-gnu",
    "lib/*/site-packages/*",
)
#: Nor do the libraries need their tests and headers, or the interpreter a GPU and a converter.
NOT_INSTALLED = (
    "bin",
    "numpy/**/tests",
    "numpy/**/*.pyi",
    "numpy/_core/include",
    "ai_edge_litert/*Accelerator.so",
    "ai_edge_litert/tools",
    "ai_edge_litert/vendors",
)
#: The desk's tools run without bytecode, only slower to start, and the guard never imports them.
NOT_COMPILED = re.compile("/doseguard_(host|models)/")
TRIPLETS = {
    "aarch64": "aarch64-linux-gnu",
    "armv7l": "arm-linux-gnueabihf",
    "x86_64": "x86_64-linux-gnu",
}
# PyPI has no 32-bit Arm wheel of numpy or cffi, so the system's own serve. Its cffi is too old
# for cryptography 46.
SYSTEM_PACKAGES = "python3-numpy python3-cffi-backend"
ON_SYSTEM_PACKAGES = {"tflite-runtime": "", "cryptography": "<46"}


@dataclass(frozen=True)
class Target:
    machine: str
    python: str
    #: For Bullseye, whose own Python is too old.
    own_python: bool = False

    @property
    def uses_system_packages(self) -> bool:
        return self.machine == "armv7l"

    @property
    def abi(self) -> str:
        return f"cpython-{self.python.replace('.', '')}-{TRIPLETS[self.machine]}"

    def requirements(self) -> list[Requirement]:
        """pip would judge the markers by the machine that it runs on."""
        project = tomllib.loads((HERE.parent / "pyproject.toml").read_text())["project"]
        facts = {"platform_machine": self.machine, "python_version": self.python}
        listed = map(Requirement, project["dependencies"])
        return [each for each in listed if each.marker is None or each.marker.evaluate(facts)]

    def pip_flags(self) -> list[str]:
        newest = BULLSEYE_GLIBC_MINOR if self.own_python else GLIBC_MINOR[self.python]
        tags = [f"manylinux_2_{minor}" for minor in range(newest, 16, -1)]
        platforms = [f"--platform={tag}_{self.machine}" for tag in (*tags, "manylinux2014")]
        return ["--only-binary=:all:", f"--python-version={self.python}", *platforms]


def tool(*arguments: str | Path, **environment: str) -> None:
    command = [sys.executable, "-m", *arguments]
    if subprocess.run(command, env=os.environ | environment, stdout=subprocess.DEVNULL).returncode:
        sys.exit(f"failed: {' '.join(map(str, arguments))}")


def pip(*arguments: str | Path, **environment: str) -> None:
    tool("pip", "--disable-pip-version-check", *arguments, **environment)


def build_plain_dbus_fast(folder: Path) -> None:
    """It has no 32-bit Arm wheel either, but without its optional compiled parts it needs none."""
    flags = ("--no-deps", "--no-binary=dbus-fast", "--no-cache-dir", f"--wheel-dir={folder}")
    pip("wheel", *flags, "dbus-fast", SKIP_CYTHON="1")
    tags = ("--python-tag=py3", "--abi-tag=none", "--platform-tag=any")
    tool("wheel", "tags", "--remove", *tags, next(folder.glob("dbus_fast-*.whl")))


def download(target: Target, folder: Path) -> None:
    whole, alone = [BULLSEYE_LITERT] * target.own_python, []
    for each in target.requirements():
        if target.uses_system_packages and each.name in ON_SYSTEM_PACKAGES:
            alone.append(f"{each.name}{each.specifier & ON_SYSTEM_PACKAGES[each.name]}")
        elif not (target.uses_system_packages and each.name == "numpy"):
            whole.append(f"{each.name}{each.specifier}")
    flags = (f"--dest={folder}", f"--find-links={folder}", *target.pip_flags())
    if target.uses_system_packages:
        build_plain_dbus_fast(folder)
        pip("download", *flags, "--no-deps", *alone)
    pip("download", *flags, *whole)


def add_python(target: Target, folder: Path) -> None:
    """conda-forge's builds run from any folder, on any recent glibc."""
    flags = ["--quiet", "--yes", "--always-copy", "--no-pyc", "--override-channels"]
    flags += ["--channel=conda-forge", f"--platform={CONDA_PLATFORMS[target.machine]}"]
    # OpenSSL then trusts /usr/lib/ssl, where Debian keeps the system's certificates.
    flags += ["--relocate-prefix=/usr/lib", f"--prefix={folder}", f"python={target.python}"]
    glibc = {"CONDA_OVERRIDE_GLIBC": f"2.{BULLSEYE_GLIBC_MINOR}"}
    if subprocess.run(["micromamba", "create", *flags], env=os.environ | glibc).returncode:
        sys.exit("failed: micromamba could not fetch Python")
    remove(folder, NOT_SHIPPED)


def remove(folder: Path, patterns: tuple[str, ...]) -> None:
    for path in [path for pattern in patterns for path in folder.glob(pattern)]:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)  # a link leads to the same folder


def readable(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    """By the guard's account, whatever this machine's umask."""
    entry.mode = 0o755 if entry.mode & 0o100 else 0o644
    return entry


def pack_libraries(target: Target, wheels: Path, archive: Path) -> None:
    """Installed and compiled here, which would take a small device minutes."""
    with tempfile.TemporaryDirectory() as site:
        flags = ("--no-index", "--no-deps", "--no-compile", "--root-user-action=ignore")
        pip("install", f"--target={site}", *flags, *target.pip_flags(), *wheels.glob("*.whl"))
        remove(Path(site), NOT_INSTALLED)
        if sysconfig.get_python_version() == target.python:  # bytecode suits one Python only
            compileall.compile_dir(site, quiet=2, stripdir=site, rx=NOT_COMPILED)
        with tarfile.open(archive, "w:gz", compresslevel=6, format=tarfile.GNU_FORMAT) as tar:
            tar.add(site, ".", filter=readable)


def fill(folder: Path, target: Target) -> str:
    """Put the bundle's files in `folder`, and return doseguard's version."""
    with tempfile.TemporaryDirectory() as wheels:
        print("Building the wheel…", file=sys.stderr)
        pip("wheel", "--no-deps", "--wheel-dir", wheels, HERE.parent)
        version = next(Path(wheels).iterdir()).name.split("-")[1]
        print(f"Fetching the libraries for {target.abi}…", file=sys.stderr)
        download(target, Path(wheels))
        pack_libraries(target, Path(wheels), folder / "libraries.tar.gz")
    if target.own_python:
        print("Fetching Python…", file=sys.stderr)
        add_python(target, folder / "python")
    for name in SHIPPED:
        shutil.copy(HERE / name, folder)
    shutil.copytree(HERE / "system", folder / "system")
    (folder / "TARGET").write_text(target.abi)
    (folder / "SYSTEM_PACKAGES").write_text(SYSTEM_PACKAGES if target.uses_system_packages else "")
    sums = [
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(folder)}\n"
        for path in sorted(folder.rglob("*"))
        if path.is_file()
    ]
    (folder / "SHA256SUMS").write_text("".join(sums))
    return version


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="example: python deploy/make_bundle.py --machine aarch64"
    )
    parser.add_argument("--machine", choices=TRIPLETS, default="aarch64")
    parser.add_argument(
        "--python", choices=GLIBC_MINOR, default="3.11", help="3.11 for Bookworm, 3.13 for Trixie"
    )
    parser.add_argument(
        "--own-python", action="store_true", help="bring a Python along, for 64-bit Bullseye"
    )
    parser.add_argument("--out", type=Path, default=Path("dist"), metavar="FOLDER")
    args = parser.parse_args()
    target = Target(args.machine, args.python, args.own_python)
    if target.own_python and not (target.machine in CONDA_PLATFORMS and shutil.which("micromamba")):
        parser.error("--own-python needs a 64-bit --machine, and micromamba on PATH")
    if target.uses_system_packages and target.python != "3.11":
        parser.error("on 32-bit Arm, the TFLite interpreter exists only for Python 3.11")
    args.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        name = f"doseguard-{fill(Path(folder), target)}-{target.machine}-py{target.python}"
        name += "-own" * target.own_python
        archive = args.out / f"{name}.tar"
        with tarfile.open(archive, "w") as tar:
            tar.add(folder, name)
    print(f"{archive} ({archive.stat().st_size / 1e6:.0f} MB)")


if __name__ == "__main__":
    main()
