# SPDX-License-Identifier: MIT
"""What the kernel forgets while netlink's events are lost is put back."""

import contextlib
import signal

import pytest

from lib.frames import NOOP, name_groups
from lib.instance import assert_answers, pids, program_id, send_signal, stopped
from lib.wait import wait_for, wait_until_equal

OVERFLOW = 12000
GROUPS = name_groups("web1") + name_groups("printer")
OPTIONS = "--proxy", "/etc/proxied", "--multicast-delay", 0


@pytest.fixture(autouse=True)
def proxied(server):
    server.path("/etc/proxied").write_text("192.0.2.9 printer\n")


def overflow_netlink(server):
    """For the supervisor, which hears only of links, and for the worker."""
    server.ip(*(f"link set lo alias a{number}" for number in range(OVERFLOW)))


def set_up_again(server):
    server.ip("link set eth0 up", "address replace fe80::1/64 dev eth0 nodad",
              "neighbour replace fe80::2 lladdr 02:00:00:00:00:02 dev eth0")


def lower_and_restore_mtu(server):
    server.ip("link set eth0 mtu 1000", "link set eth0 mtu 1500")
    set_up_again(server)


def assert_groups_are_served(server, probe):
    queries = [probe.query(NOOP, dst=group) for group in GROUPS]
    wait_until_equal(lambda: len(probe.replies_to(*queries)), len(GROUPS))
    status = server.status()
    assert (len(status["groups"]), status["proxy"]["groups"], status["warnings"]) == (3, 3, [])


@pytest.mark.parametrize("victims", [["worker"], ["supervisor"], ["worker", "supervisor"]],
                         ids="+".join)
def test_groups_come_back(server, ports, probe, victims):
    server.attach(*OPTIONS)
    with contextlib.ExitStack() as stack:
        for pid in [pids(server)[victim] for victim in victims]:
            stack.enter_context(stopped(pid))
        overflow_netlink(server)
        lower_and_restore_mtu(server)
        assert victims == ["worker"] or ports[0].groups().isdisjoint(GROUPS)
    assert_groups_are_served(server, probe)


def test_a_successor_keeps_the_groups_that_its_predecessor_had_lost(server, ports, probe):
    """The kernel takes the last one's leaving for ours, though it had forgotten its joining."""
    server.attach(*OPTIONS)
    send_signal(signal.SIGSTOP, pids(server)["supervisor"])
    lower_and_restore_mtu(server)
    server.attach(*OPTIONS)
    assert_groups_are_served(server, probe)


def test_a_reload_joins_what_is_missing(server, ports, probe):
    server.attach(*OPTIONS)
    with stopped(pids(server)["supervisor"]):
        ports[0].join_group(GROUPS[0])
        lower_and_restore_mtu(server)
    assert_groups_are_served(server, probe)
    server.close_sockets()
    assert GROUPS[0] not in ports[0].groups() and GROUPS[0] not in server.status()["groups"]
    server.nixdp("reload")
    assert_groups_are_served(server, probe)


def test_a_link_that_was_away_unnoticed_is_served_again(lab, server, probe, mode):
    elsewhere = lab.host("elsewhere")
    server.attach("--mode", mode, *OPTIONS)
    with stopped(pids(server)["supervisor"]):
        overflow_netlink(server)
        server.ip(f"link set eth0 netns {elsewhere.pid}")
        elsewhere.ip(f"link set eth0 netns {server.pid}")
        set_up_again(server)
    wait_for(lambda: server.status()["health"] == "ok", "the link to be served")
    assert_groups_are_served(server, probe)
    assert_answers(probe)
    assert server.status()["program_id"] == program_id(server)
