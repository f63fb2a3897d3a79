# SPDX-License-Identifier: MIT
"""A control plane that is killed or hangs, and XDP programs that are not ours."""

import itertools
import signal
import time

import pytest

from lib.frames import NAME, NOOP
from lib.hooks import compile_program
from lib.host import NIXDP
from lib.instance import (assert_answers, assert_nothing_left, assert_one_instance,
                          assert_ping_is_answered_in_the_kernel, pids, run_time_files, send_signal,
                          stopped, xdp_program_id)
from lib.load import Stream
from lib.wait import TIMEOUT, wait_for, wait_until_equal

SILENT_WITHIN = 5
# Each step of start-up that leaves a trace outside the process lies next to one of these.
START_UP_CALLS = "fcntl", "listen", "sendto", "setuid"
HOOKS = {"native": "xdpdrv", "generic": "xdpgeneric"}


def assert_falls_silent_in_time(server, probe):
    """A slow test can only ask later than it meant to, so this never fails for load."""
    deadline = time.monotonic() + SILENT_WITHIN
    while True:
        overdue = time.monotonic() > deadline
        seen = server.queries_seen_by_stack()
        probe.send(probe.query(NOOP))
        wait_for(lambda: server.queries_seen_by_stack() > seen or probe.receive(0))
        if server.queries_seen_by_stack() > seen:
            return
        assert not overdue, "XDP still answers"
        time.sleep(0.1)


def assert_unhealthy(server, health):
    wait_until_equal(lambda: server.status()["health"], health)
    result = server.nixdp("status", check=False)
    assert result.returncode == 1 and health in result.stdout


def recover(server, probe, how):
    if how == "attach":
        server.attach("--name", "again")
        assert_one_instance(server)
        while probe.receive(0):
            pass
        assert_answers(probe, "again")
    server.nixdp("detach", "eth0", check=how == "attach")
    assert_nothing_left(server)


@pytest.mark.parametrize("victims, how", [(["worker"], "attach"), (["supervisor"], "detach"),
                                          (["supervisor", "worker"], "attach")])
def test_a_killed_control_plane_silences_xdp(server, ports, probe, hook, victims, how):
    server.attach("--mode", hook)
    with Stream.of_echoes(ports[1], "fe80::1"):
        processes = pids(server)
        send_signal(signal.SIGKILL, *(processes[victim] for victim in victims))
        assert_falls_silent_in_time(server, probe)
        assert_unhealthy(server, "dead")
        wait_until_equal(server.processes, set())
        recover(server, probe, how)


def test_a_hung_worker_silences_xdp_until_it_runs_again(server, ports, probe, hook):
    server.attach("--mode", hook)
    with Stream.of_echoes(ports[1], "fe80::1"), stopped(pids(server)["worker"]):
        assert_falls_silent_in_time(server, probe)
        assert_unhealthy(server, "unresponsive")
    wait_until_equal(lambda: server.status()["health"], "ok")
    probe.replies_to()
    with server.counting({"xdp.noop.answered": 1}):
        probe.ask(probe.query(NOOP))


def test_a_woken_worker_does_not_answer_from_what_it_knew_before(server, ports, probe):
    ports[0].add_address("2001:db8::1/64")
    server.attach("--mode", "none")
    with stopped(pids(server)["worker"]):
        probe.send(probe.query(NOOP))
        server.ip("address delete 2001:db8::1/64 dev eth0")
        probe.send(probe.query(NAME, "2001:db8::1"))
    assert [reply.qtype for reply in probe.replies_to()] == [NOOP]


@pytest.mark.parametrize("how", ["attach", "detach"])
@pytest.mark.parametrize("victim", ["worker", "supervisor"])
def test_a_hung_instance_can_be_replaced_or_removed(server, probe, victim, how):
    server.attach()
    send_signal(signal.SIGSTOP, pids(server)[victim])
    recover(server, probe, how)


@pytest.mark.parametrize("command", ["attach", "detach"])
def test_a_dead_instance_whose_link_is_gone_is_swept_away(server, command):
    server.attach()
    files = set(run_time_files(server))
    send_signal(signal.SIGKILL, *pids(server).values())
    wait_until_equal(server.processes, set())
    server.ip("link delete eth0")
    server.nixdp(command, "lo", check=False)
    assert files and files.isdisjoint(run_time_files(server))


def start_and_die(server, mode, call, number):
    """Kills the first process to make its Nth such system call. Returns false if none did."""
    tracer = server.spawn("strace", "-f", "-o/dev/null", f"-etrace={call}",
                          f"-einject={call}:signal=KILL:when={number}",
                          NIXDP, "attach", "eth0", "--mode", mode, "--foreground")
    died = "answering" not in tracer.stdout.readline()
    if not died:
        send_signal(signal.SIGKILL, *server.processes())
    tracer.communicate(timeout=TIMEOUT)
    return died


@pytest.mark.parametrize("attached, how", [(False, "attach"), (False, "detach"), (True, "attach")])
def test_recovers_from_a_kill_at_any_point_of_start_up(server, probe, hook, attached, how):
    for call in START_UP_CALLS:
        for number in itertools.count(1):
            if attached:
                server.attach("--mode", hook)
            died = start_and_die(server, hook, call, number)
            recover(server, probe, how)
            if not died:
                break
        assert number > 1, f"start-up does not call {call}"


@pytest.mark.parametrize("how", ["attach", "detach"])
def test_a_stale_pid_is_never_signalled(server, probe, how):
    """In a pid namespace of its own, the test can hand the dead instance's pids to bystanders."""
    script = f"""
        {NIXDP} attach eth0 >/dev/null
        old=$({NIXDP} status --json | grep -oP '_pid": *\\K[0-9]+')
        [ -n "$old" ]
        kill -KILL $old
        for pid in $old; do
            while [ -e /proc/$pid ]; do sleep 0.01; done
        done
        for pid in $old; do
            echo $((pid - 1)) >/proc/sys/kernel/ns_last_pid
            sleep 600 &
            [ $! = $pid ]
        done
        {NIXDP} {how} eth0 >/dev/null
        for pid in $old; do cut -d' ' -f2,3 /proc/$pid/stat; done
    """
    result = server.run("unshare", "--pid", "--fork", "--mount-proc", "sh", "-ec", script)
    assert [line in ("(sleep) S", "(sleep) R", "(sleep) D")
            for line in result.stdout.splitlines()] == [True, True]


@pytest.fixture(scope="module")
def other_program(tmp_path_factory):
    return compile_program(tmp_path_factory.mktemp("other"), "xdp", "return XDP_PASS;")


def load(server, path, mode):
    server.run("ip", "-force", "link", "set", "eth0", HOOKS[mode], "object", path, "section", "xdp")
    return xdp_program_id(server)


@pytest.mark.parametrize("theirs", HOOKS)
def test_auto_answers_in_the_kernel_beside_another_program(server, client, probe, other_program,
                                                           theirs):
    other = load(server, other_program, theirs)
    assert "in tc mode" in server.attach().stdout
    assert_ping_is_answered_in_the_kernel(probe.target, client)
    server.nixdp("detach", "eth0")
    assert xdp_program_id(server) == other


@pytest.mark.parametrize("ours", HOOKS)
@pytest.mark.parametrize("theirs", HOOKS)
def test_an_explicit_mode_never_evicts_another_program(server, other_program, theirs, ours):
    other = load(server, other_program, theirs)
    result = server.attach("--mode", ours, check=False)
    assert result.returncode == 1 and "program" in result.stderr
    assert xdp_program_id(server) == other
    wait_until_equal(server.processes, set())
    assert run_time_files(server) == []


@pytest.mark.parametrize("alive", [True, False])
def test_a_program_that_evicted_ours_is_left_alone(server, probe, other_program, alive):
    server.attach("--mode", "generic")
    other = load(server, other_program, "generic")
    assert_answers(probe)
    if alive:
        wait_for(lambda: server.status()["warnings"], "status to say that the program is gone")
        server.attach()
    else:
        send_signal(signal.SIGKILL, *pids(server).values())
    server.nixdp("detach", "eth0")
    assert xdp_program_id(server) == other


def test_long_overdue_replies_are_not_sent(server, probe):
    count = 80
    server.attach("--multicast-delay", 2000)
    worker = pids(server)["worker"]
    in_time = len(probe.replies_to(*(probe.query(NOOP, dst="ff02::1") for _ in range(count))))
    with stopped(worker):
        time.sleep(2 + 3.5)
        in_time += len(list(iter(lambda: probe.receive(0), None)))
    wait_for(lambda: not server.status()["queue"]["length"])
    late = len(probe.replies_to())
    assert server.counters()["control.noop.lapsed"] == count - in_time - late
    # The stop may have come between taking a few from the queue and sending them.
    assert late < (count - in_time) / 4
