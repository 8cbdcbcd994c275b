"""The hash of doseguard's own code. A version does not tell an edited install from a clean one."""

from functools import cache
from hashlib import sha256
from importlib import resources
from pathlib import Path


@cache
def source_sha256(*packages: str) -> str:
    digest = sha256()
    for package in packages:
        root = Path(str(resources.files(package)))
        for path in sorted(root.rglob("*.py")):
            if path.relative_to(root).parts[0] not in ("firmware", "examples"):  # only in a wheel
                digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()
