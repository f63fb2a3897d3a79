# SPDX-License-Identifier: MIT
"""Sets in which a link can't be served, a reload is refused, or a process hangs or dies."""

import json
import signal

import pytest

from lib.host import NIXDP
from lib.instance import (assert_answers, assert_nothing_left, pids, send_signal,
                          stopped, wait_until_served)
from lib.sets import CONFIG, add_links, names_of
from lib.wait import TIMEOUT, wait_for, wait_until_equal


def test_one_link_that_fails_does_not_stop_the_others(server, probe):
    add_links(server, "br0")
    server.path(CONFIG).write_text("[br*]\nmode = native\n")
    result = server.nixdp("attach", "--all")
    assert "br0: not served: bridge devices have no native XDP" in result.stderr
    add_links(server, "br1", "other0")
    wait_until_served(server, "eth0", "other0")
    assert_answers(probe)
    wait_for(lambda: "br0, br1: not served: bridge devices" in server.nixdp("status").stderr)
    assert "no native XDP" in server.nixdp("status", "br1", check=False).stderr

    server.path(CONFIG).unlink()
    server.nixdp("reload")
    wait_until_served(server, "eth0", "other0", "br0", "br1")
    assert server.nixdp("status").stderr == ""


def test_commands_work_on_a_link_that_failed(server):
    add_links(server, "br0", "br1")
    server.path(CONFIG).write_text("[br*]\nproxy = /etc/absent\n")
    server.nixdp("attach", "--all")
    server.path(CONFIG).write_text("[br*]\nmode = native\n")
    result = server.nixdp("reload", "br0", check=False)
    assert result.returncode == 1 and "no native XDP" in result.stderr
    assert "br0, br1: not served: bridge devices" in server.nixdp("reload").stderr
    server.nixdp("detach", "br1")
    server.path(CONFIG).unlink()
    server.nixdp("reload", "br0")
    assert set(server.served()) == {"eth0", "br0"} and server.nixdp("status").stderr == ""


@pytest.mark.parametrize("links", [[], ["eth0"]], ids=["all", "one"])
@pytest.mark.parametrize("section", ["", "[eth*]\n"], ids=["general", "section"])
def test_later_links_never_get_the_settings_of_a_reload_that_failed(server, links, section):
    server.path("/etc/proxy").write_text("2001:db8::7 printer\n")
    server.path(CONFIG).write_text("name = good\nproxy = /etc/proxy\n")
    server.nixdp("attach", "--all")
    server.path("/etc/proxy").write_text("junk\n")
    server.path(CONFIG).write_text(f"name = rejected\n{section}proxy = /etc/proxy\n")
    assert server.nixdp("reload", *links, check=False).returncode == 1
    add_links(server, "eth1", "wan0")
    wait_until_equal(lambda: names_of(server), dict.fromkeys(["eth0", "eth1", "wan0"], "good"))


def test_routine_messages_do_not_crowd_a_warning_out_of_the_log(server):
    server.path(CONFIG).write_text("[bad0]\nmode = native\n[new*]\nmode = none\n")
    daemon = server.spawn(NIXDP, "attach", "--all", "--foreground")
    wait_until_served(server, "eth0")
    names = [f"new{number}" for number in range(25)]
    add_links(server, *names)
    wait_until_served(server, "eth0", *names)
    add_links(server, "bad0")
    wait_for(lambda: "bad0" in server.nixdp("status").stderr, "the failure")
    daemon.terminate()
    log = daemon.communicate(timeout=TIMEOUT)[1]
    assert log.index("too many messages") < log.index("bad0: not served")


def test_it_fails_if_every_link_does(server):
    add_links(server, "br0")
    result = server.nixdp("attach", "br*", "--mode", "native", check=False)
    assert result.returncode == 1 and "br0" in result.stderr
    assert_nothing_left(server, "br0")


def test_a_link_that_fails_does_not_keep_the_earlier_set_alive(server):
    add_links(server, "br0", "br1", "docker0")
    server.nixdp("attach", "--all")
    server.attach(interface="br1")
    server.path(CONFIG).write_text("[br*]\nmode = native\n")
    errors = server.nixdp("attach", "--all", "--exclude", "docker*").stderr
    assert "br0: not served, now" in errors and "br1: not served" not in errors
    add_links(server, "docker1", "new0")
    wait_until_served(server, "eth0", "br1", "new0")
    warnings = server.nixdp("status").stderr
    assert "br0: not served: bridge" in warnings and "br1: not taken over: bridge" in warnings


def test_a_hung_worker_is_replaced_for_all_its_links(server, probe):
    add_links(server, "eth1")
    server.nixdp("attach", "--all")
    worker = pids(server)["worker"]
    with stopped(worker):
        statuses = json.loads(server.nixdp("status", "--json", check=False).stdout)
        assert [status["health"] for status in statuses] == ["unresponsive"] * 2
        server.nixdp("detach", "eth1")
        wait_until_served(server, "eth0")
    assert pids(server)["worker"] != worker and server.status()["fast_path"] == "active"
    assert_answers(probe)


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGKILL], ids=["hung", "dead"])
def test_detach_all_removes_a_set_that_is_hung_or_dead(server, number):
    add_links(server, "eth1")
    server.nixdp("attach", "--all")
    send_signal(number, pids(server)["supervisor"])
    server.nixdp("detach", "--all")
    for name in "eth0", "eth1":
        assert_nothing_left(server, name)
