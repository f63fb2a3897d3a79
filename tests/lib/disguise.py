# SPDX-License-Identifier: MIT
"""Makes links pass for NICs that no test machine has. disguise.c says how."""

import struct
import subprocess
from pathlib import Path

from .wait import TIMEOUT


def compile_disguise(directory):
    path = directory / "disguise.so"
    subprocess.run(["gcc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", path,
                    Path(__file__).with_suffix(".c")], check=True, timeout=TIMEOUT)
    return path


def describe_nic(path, driver, vfs=0):
    """Writes the file for $DISGUISE in place, so that running processes see the change."""
    path.touch()
    with open(path, "r+b") as file:
        file.write(struct.pack("32sI", driver.encode(), vfs))
    return path
