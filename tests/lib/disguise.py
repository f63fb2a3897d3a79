# SPDX-License-Identifier: MIT
"""Makes links pass for NICs that no test machine has. disguise.c says how."""

import struct
import subprocess
from pathlib import Path

from .wait import TIMEOUT


def compile_preload(directory, name):
    """A library for $LD_PRELOAD, from the C file of that name beside this one."""
    path = directory / f"{name}.so"
    subprocess.run(["gcc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", path,
                    Path(__file__).with_name(f"{name}.c")], check=True, timeout=TIMEOUT)
    return path


def compile_disguise(directory):
    return compile_preload(directory, "disguise")


def describe_nic(path, driver, vfs=0):
    """Writes the file for $DISGUISE in place, so that running processes see the change."""
    path.touch()
    with open(path, "r+b") as file:
        file.write(struct.pack("32sI", driver.encode(), vfs))
    return path
