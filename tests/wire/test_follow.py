# SPDX-License-Identifier: MIT
"""Links that are deleted and made again, with --follow and without, and what dead ones leave."""

import signal

import pytest

from lib.frames import NOOP
from lib.host import NIXDP
from lib.instance import (assert_answers, assert_nothing_left, make_link_again, pids, program_id,
                          run_time_files, send_signal, stopped, wait_until_served)
from lib.probe import Probe
from lib.wait import TIMEOUT, wait_for, wait_until_equal


def test_follow_waits_for_the_name_and_serves_each_link_that_has_it(lab, server, client):
    daemon = server.spawn(NIXDP, "attach", "--foreground", "--follow", "wan0")
    assert daemon.stdout.readline() == "wan0: waiting for a link to serve\n"
    for name in "first", "second":
        server.path("/etc/nixdp.conf").write_text(f"[wan0]\nname = {name}\n")
        server.nixdp("reload", "wan0")
        ours, theirs = lab.connect(server, client, ("wan0", "wan0"))
        wait_until_served(server, "wan0")
        assert server.counters("wan0") == {}
        assert_answers(Probe(theirs, ours), name)
        server.ip("link delete wan0")
    wait_until_equal(server.processes, {daemon.pid})
    server.nixdp("detach", "wan0")
    assert daemon.wait(TIMEOUT) == 0
    assert_nothing_left(server)


@pytest.mark.parametrize("command", ["detach", "attach"])
def test_another_command_on_its_link_ends_a_follower(server, command):
    daemon = server.spawn(NIXDP, "attach", "--foreground", "--follow", "eth0")
    assert "answering" in daemon.stdout.readline()
    server.nixdp(command, "eth0")
    assert daemon.wait(TIMEOUT) == 0


def test_a_follower_waits_while_its_link_is_a_port(server):
    server.nixdp("attach", "--follow", "wan0")
    server.ip("link add br0 type bridge", "link add wan0 master br0 type veth")
    wait_for(lambda: "wan0 is a port of br0" in server.nixdp("status").stderr, "the warning")
    server.ip("link set wan0 nomaster")
    wait_until_served(server, inactive=["wan0"])


@pytest.mark.parametrize("flood", [0, 12000], ids=["events-read", "events-lost"])
def test_a_deleted_link_is_gone_though_another_has_its_index(server, mode, flood):
    daemon = server.spawn(NIXDP, "attach", "eth0", "--foreground", "--mode", mode)
    assert "answering" in daemon.stdout.readline()
    with stopped(daemon.pid):
        server.ip(*(f"link set lo alias a{number}" for number in range(flood)))
        make_link_again(server)
    assert daemon.wait(TIMEOUT) == 0
    assert_nothing_left(server)


def test_a_worker_does_not_answer_on_the_next_link_with_its_index(server):
    server.attach("--mode", "none")
    with stopped(pids(server)["supervisor"]):
        make_link_again(server)
        server.ip("link set peer0 up", "address add fe80::1/64 dev eth0 nodad",
                  "address add fe80::9/64 dev peer0 nodad")
        server.run("ping", "-c1", "fe80::1%peer0")
        assert server.run("ping", "-c1", "-W1", "-Nname", "fe80::1%peer0", check=False).returncode
        assert server.queries_seen_by_stack() == 1


@pytest.mark.parametrize("arguments", [["--follow", "eth0"], ["eth*"]])
def test_the_next_link_with_an_index_starts_afresh(server, probe, arguments):
    server.nixdp("attach", *arguments)
    probe.ask(probe.query(NOOP))
    with stopped(pids(server)["supervisor"]):
        make_link_again(server)
    wait_for(lambda: program_id(server), "a program on the new link")
    wait_until_served(server, inactive=["eth0"])
    assert server.counters() == {}


def test_a_dead_attachment_is_not_that_of_the_next_link_with_its_index(server, probe):
    server.attach("--mode", "none")
    probe.ask(probe.query(NOOP))
    send_signal(signal.SIGKILL, *pids(server).values())
    wait_until_equal(server.processes, set())
    make_link_again(server)
    assert "not attached" in server.nixdp("status", "eth0", check=False).stderr
    server.attach()
    assert server.counters() == {}


def kill_on_new_host(lab, mode):
    host = lab.host("other")
    host.ip("link add eth0 up type veth")
    host.attach("--mode", mode)
    send_signal(signal.SIGKILL, *pids(host).values())
    wait_until_equal(host.processes, set())
    return host


@pytest.mark.parametrize("mode", ["tc", "none"])
def test_files_go_with_their_namespace_and_no_sooner(lab, server, mode):
    other = kill_on_new_host(lab, mode)
    files = run_time_files(server)
    server.nixdp("detach", "--all")
    assert run_time_files(server) == files and other.status()["health"] == "dead"
    other.close()
    wait_for(lambda: server.nixdp("detach", "--all") and not run_time_files(server), "a sweep")


def test_files_stay_while_a_namespace_that_nothing_shows_has_the_program(lab, server):
    other = kill_on_new_host(lab, "tc")
    files = run_time_files(server)
    with open(f"/proc/{other.pid}/ns/net"):
        other.close()
        server.nixdp("detach", "--all")
        assert run_time_files(server) == files
