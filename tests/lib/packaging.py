# SPDX-License-Identifier: MIT
"""Building and installing the project as a user would, away from the checkout."""

import os
import shutil
import subprocess
from pathlib import Path

from .host import NIXDP, ROOT

JOBS = f"--jobs={len(os.sched_getaffinity(0))}"
# For a test that compiles everything, which a busy machine can take minutes over.
BUILD_TIMEOUT = 900
# Holds the package that was built last, and in `tree` git's hash of its sources.
LAST_PACKAGE = NIXDP.parent / "last-package"


def run(*argv, **options):
    """Returns all that a command printed. It must succeed."""
    result = subprocess.run(list(map(str, argv)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                            text=True, **options)
    assert result.returncode == 0, f"{argv} exited {result.returncode}:\n{result.stdout}"
    return result.stdout


def make_with_built_program(*arguments, **options):
    """Runs make in the checkout, taking the program under test as it is."""
    return run("make", "-C", ROOT, f"BUILD={NIXDP.parent}", f"--assume-old={NIXDP}", *arguments,
               **options)


def clone(directory):
    """Returns a clone, by URL, of a repository that holds the checkout's present files."""
    origin, copy = directory / "origin", directory / "clone"
    shutil.copytree(ROOT, origin, symlinks=True,
                    ignore=shutil.ignore_patterns(".git", "build", NIXDP.parent.name))
    git = ("git", "-C", origin, "-c", "user.name=test", "-c", "user.email=test@example.org")
    run(*git, "init")
    run(*git, "add", ".")
    run(*git, "commit", "--no-gpg-sign", "--no-verify", "--message=Snapshot")
    run("git", "clone", origin.as_uri(), copy)
    shutil.rmtree(origin)
    return copy


def build_package(directory, reuse=False):
    """Returns the path of the Debian package. The clone that it came from is gone.

    With `reuse`, the last package is taken if it was built from the same files.
    """
    source = clone(directory)
    tree, last_tree = run("git", "-C", source, "rev-parse", "HEAD^{tree}"), LAST_PACKAGE / "tree"
    if not (reuse and last_tree.exists() and last_tree.read_text() == tree):
        run("make", "-C", source, "deb")
        shutil.rmtree(LAST_PACKAGE, ignore_errors=True)
        LAST_PACKAGE.mkdir()
        [built] = (source / "build").glob("*.deb")
        shutil.copy(built, LAST_PACKAGE)
        last_tree.write_text(tree)
    shutil.rmtree(source)
    [package] = LAST_PACKAGE.glob("*.deb")
    return Path(shutil.copy(package, directory))


def assert_is_a_small_static_pie(program):
    elf = run("readelf", "--wide", "--segments", "--dynamic", program)
    (stack,) = [line.split() for line in elf.splitlines() if "GNU_STACK" in line]
    assert stack[-2] == "RW"
    for mark in "GNU_RELRO", "BIND_NOW", " PIE":
        assert mark in elf
    for mark in "INTERP", "NEEDED", "TEXTREL":
        assert mark not in elf
    assert program.stat().st_size <= 4_000_000
