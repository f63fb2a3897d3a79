# SPDX-License-Identifier: MIT
"""`make demo`, as a newcomer runs it."""

from lib.demo import assert_shows_every_step
from lib.host import ROOT

DEMO_SECONDS = 120


def test_the_demo_shows_every_step_and_leaves_nothing(lab):
    machine = lab.host("machine")
    machine.path("/etc/nixdp.conf").write_text("deny = ::/0\ndeny = fe80::/10\n")
    output = machine.run("make", "demo", cwd=ROOT, timeout=DEMO_SECONDS).stdout

    assert_shows_every_step(output)
    assert [line.split()[1] for line in machine.ip("link").splitlines()[::2]] == ["lo:"]
    assert list(lab.run_directory.glob("n*/*")) == []
