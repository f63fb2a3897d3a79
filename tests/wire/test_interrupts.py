# SPDX-License-Identifier: MIT
"""A command that Ctrl-C cuts short never passes for a whole one."""

import json
import os
import signal

import pytest

from lib.frames import IPV4, name_groups
from lib.host import NIXDP
from lib.imitation import conforming
from lib.querier import LONG_TIMEOUT
from lib.wait import TIMEOUT, wait_for


@pytest.fixture
def interrupt(imitate, client):
    """Runs a command until web1 has given its name. It never lists its IPv4 addresses."""
    web1 = conforming("web1", ["fe80::1"])
    peer = imitate(lambda asked: [] if asked.query.qtype == IPV4 else web1(asked),
                   name_groups("web1"))

    def run(*command):
        process = client.spawn(*command, start_new_session=True)
        wait_for(lambda: sum(asked.query.qtype == IPV4 for asked in peer.asked) > 1, "a retry")
        os.killpg(process.pid, signal.SIGINT)
        return *process.communicate(timeout=TIMEOUT), process.returncode
    return run


@pytest.mark.parametrize("words, shows_web1", [
    ("query web1", True), ("query web1 fe80::9", True), ("scan", True), ("scan --csv", True),
    ("scan --since /etc/lan.json", False)])
def test_it_says_what_was_cut_short_and_ends_by_the_signal(interrupt, client, words, shows_web1):
    client.path("/etc/lan.json").write_text("[]")
    output, errors, status = interrupt(NIXDP, *words.split(), *LONG_TIMEOUT)
    assert (status, "web1" in output) == (-signal.SIGINT, shows_web1)
    [line] = errors.splitlines()
    assert line.startswith("nixdp: interrupted: ")


def test_saved_json_shows_it(interrupt):
    [node] = json.loads(interrupt(NIXDP, "scan", "--json", *LONG_TIMEOUT)[0])
    assert (node["name"], node["interrupted"]) == ("web1", True)


def test_resolve_gives_no_address_and_a_loop_over_it_stops(interrupt):
    output, errors, status = interrupt(
        "bash", "-c", 'for _ in 1 2; do "$0" resolve web1; echo went on; done', NIXDP)
    assert (output, status) == ("", -signal.SIGINT) and "no address is given" in errors


def test_a_signal_that_the_caller_ignores_stays_ignored(interrupt):
    output, errors, status = interrupt("sh", "-c", 'trap "" INT; exec "$0" resolve web1', NIXDP)
    assert (output, errors, status) == ("fe80::1%eth0\n", "", 0)
