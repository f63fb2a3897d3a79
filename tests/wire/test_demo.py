# SPDX-License-Identifier: MIT
"""`make demo`, as a newcomer runs it."""

import os
from pathlib import Path

from lib.demo import assert_shows_every_step
from lib.host import ROOT
from lib.packaging import make_with_built_program

DEMO_SECONDS = 120


def test_the_demo_shows_every_step_and_leaves_nothing(lab):
    machine = lab.host("machine")
    machine.path("/etc/nixdp.conf").write_text("deny = ::/0\ndeny = fe80::/10\n")
    output = machine.run("make", "demo", cwd=ROOT, timeout=DEMO_SECONDS).stdout

    assert_shows_every_step(output)
    assert [line.split()[1] for line in machine.ip("link").splitlines()[::2]] == ["lo:"]
    assert list(lab.run_directory.glob("n*/*")) == []


def test_without_apt_it_names_the_packages_and_leaves_avahi_out(tmp_path):
    for directory in "/usr/bin", "/usr/sbin":
        for program in Path(directory).iterdir():
            if not program.name.startswith("apt") and not (tmp_path / program.name).is_symlink():
                (tmp_path / program.name).symlink_to(program)
    output = make_with_built_program("demo", env={**os.environ, "PATH": str(tmp_path)})
    assert "There is no apt here" in output and "the headers of libbpf" in output
    assert "avahi" not in output
    assert "nixdp resolve db1\n2001:db8::12\n" in output
