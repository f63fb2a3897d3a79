# SPDX-License-Identifier: MIT
"""The other wire tests' main cases, run again on the static file and on the build for musl."""

import os
import re
import sys

import pytest

from lib.host import NIXDP, ROOT
from lib.packaging import run

# They look at the symbols that the program imports, or at another program.
LEFT_OUT = "not test_the_program_is_hardened and not pktgen"


@pytest.mark.parametrize("build, subjects", [
    ("static", "attach configuration privileges"),
    ("static", "names multicast"),
    ("static", "policy stats monitor"),
    ("static", "sets query_nixdp"),
    ("musl", "arguments names hosts_files monitor query_nixdp")])
def test_the_main_cases_pass(tmp_path, build, subjects):
    output = run(sys.executable, "-m", "pytest", "--quiet", f"--basetemp={tmp_path}",
                 "-k", LEFT_OUT, *(f"tests/wire/test_{subject}.py" for subject in subjects.split()),
                 cwd=ROOT, env={**os.environ, "NIXDP": str(NIXDP.with_name(f"nixdp-{build}"))})
    assert re.match(r"\d+ passed(, \d+ deselected)? in ", output.splitlines()[-1]), output


def test_only_the_libraries_need_what_is_added_to_musl():
    def symbols(kind, *files):
        return set(run("nm", "--extern-only", "--format=just-symbols", kind, *files).split())

    objects = NIXDP.with_name("musl")
    added = symbols("--defined-only", objects / "tests/musl/glibc.o")
    used = symbols("--undefined-only", *(objects / source.relative_to(ROOT).with_suffix(".o")
                                         for source in ROOT.glob("user/**/*.c")))
    assert "arc4random" in added and "getrandom" in used
    assert not added & used
