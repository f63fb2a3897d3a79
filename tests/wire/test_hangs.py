# SPDX-License-Identifier: MIT
"""A supervisor or worker that stops or dies at a bad moment: no false success, and no long wait."""

import contextlib
import fcntl
import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from lib.host import NIXDP
from lib.instance import (assert_answers, assert_nothing_left, children, pids, read_each,
                          run_time_file, send_signal, stopped, wait_until_served)
from lib.releases import released_program
from lib.sets import add_links
from lib.wait import TIMEOUT, wait_for, wait_until_equal

LINKS = [f"br{number}" for number in range(40)]
PAGE = 4096
# A supervisor listens on one socket for its set, and on two for each link.
PAUSE = """
    #include <sys/syscall.h>
    #include <unistd.h>

    int listen(int fd, int backlog)
    {
        static int calls;

        if (++calls == 21)
            read(STDIN_FILENO, &(char){0}, 1);
        return syscall(SYS_listen, fd, backlog);
    }
"""


@contextlib.contextmanager
def attaching(server, *options, program=NIXDP):
    """`attach --all`, held up in its tenth link until its input ends. Yields it, and its pids."""
    add_links(server, *LINKS)
    server.run("gcc", "-shared", "-fPIC", "-o/run/pause.so", "-xc", "-", input=PAUSE)
    command = server.spawn("env", "LD_PRELOAD=/run/pause.so", program, "attach", "--all", *options,
                           stdin=subprocess.PIPE)

    def held_up():
        waits = read_each(server.processes(), lambda pid: Path(f"/proc/{pid}/wchan").read_text())
        return [pid for pid, call in waits.items() if "pipe_read" in call]

    (supervisor,) = wait_for(held_up, "the pause")
    (worker,) = children(server, supervisor)
    yield command, {"supervisor": supervisor, "worker": worker}


@pytest.mark.parametrize("options", [[], ["--foreground"]])
def test_attach_fails_if_its_worker_is_killed(server, options):
    with attaching(server, *options) as (command, processes):
        send_signal(signal.SIGKILL, processes["worker"])
        errors = command.communicate(timeout=TIMEOUT)[1]
    assert command.returncode == 1 and "the worker process ended: Killed" in errors
    for name in "eth0", LINKS[0]:
        assert_nothing_left(server, name)


def test_attach_fails_if_its_worker_is_killed_after_the_last_link(server):
    reader, writer = os.pipe()
    os.write(writer, bytes(fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, PAGE)))
    command = server.spawn(NIXDP, "attach", "eth0", stdout=writer)
    os.close(writer)
    with open(reader) as command.stdout:
        wait_for(lambda: "worker_pid" in server.served().get("eth0", {}), "the link")
        send_signal(signal.SIGKILL, pids(server)["worker"])
        errors = command.communicate(timeout=TIMEOUT)[1]
    assert command.returncode == 1 and "the worker process ended: Killed" in errors
    assert_nothing_left(server)


def test_attach_returns_only_when_a_new_worker_has_every_link(server):
    with attaching(server) as (command, processes):
        send_signal(signal.SIGSTOP, processes["worker"])
        command.communicate(timeout=TIMEOUT)
    assert command.returncode == 0
    with stopped(processes["supervisor"]):
        stats = json.loads(server.nixdp("stats", "--json").stdout)
    assert [link["answering"] for link in stats] == [True] * (len(LINKS) + 1)


@pytest.mark.parametrize("number, cause", [(signal.SIGTERM, "told to stop"),
                                           (signal.SIGKILL, "(Killed)")])
def test_attach_fails_if_its_supervisor_is_ended(server, number, cause):
    with attaching(server) as (command, processes):
        send_signal(number, processes["supervisor"])
        errors = command.communicate(timeout=TIMEOUT)[1]
    assert command.returncode == 1 and cause in errors
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


@pytest.mark.parametrize("version", [None, "0.2.0"])
@pytest.mark.parametrize("second", [["detach", "--all"], ["attach", "--all"], ["detach", "eth0"],
                                    ["attach", "eth0"]], ids="-".join)
def test_a_held_lock_is_not_progress(server, probe, version, second):
    """Each command must end within the tests' own timeout, far below the limit for work."""
    program = released_program(version) if version else NIXDP
    with attaching(server, program=program) as (command, processes):
        send_signal(signal.SIGSTOP, processes["supervisor"])
        assert server.nixdp("status", check=False).returncode == 1
        assert "nixdp_up{interface=\"eth0\"} 0" in server.nixdp("stats", "--prometheus").stdout
        assert f"killed process {processes['supervisor']}" in server.nixdp(*second).stderr
        assert command.wait(TIMEOUT) == 1
    if second[0] == "attach":
        assert server.status()["health"] == "ok"
        assert_answers(probe)
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


def test_a_supervisor_that_is_stopped_in_the_midst_of_a_link(server):
    """It sizes a new link's state file with that link's lock held."""
    tracer = server.spawn("strace", "-o/dev/null", "-etrace=ftruncate",
                          "-einject=ftruncate:signal=STOP:when=3",
                          NIXDP, "attach", "--all", "--foreground")
    assert "answering" in tracer.stdout.readline()
    add_links(server, "br0")
    wait_for(run_time_file(server, "state", "br0").exists, "it to begin with the link")
    wait_until_equal(lambda: server.status()["health"], "unresponsive")
    assert "killed process" in server.nixdp("detach", "br0", check=False).stderr
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


def test_a_lock_that_is_not_nixdps_gets_nobody_killed(server):
    server.attach()
    with open(run_time_file(server, "state"), "r+") as state:
        fcntl.lockf(state, fcntl.LOCK_EX, 1)
        result = server.nixdp("detach", "eth0", check=False)
    assert result.returncode == 1 and f"process {os.getpid()} does not let go" in result.stderr
    server.nixdp("detach", "eth0")


def test_an_idle_supervisor_that_is_stopped_is_not_ok(server, probe):
    server.nixdp("attach", "--all")
    with stopped(pids(server)["supervisor"]):
        add_links(server, "br0")
        result = server.nixdp("status", "--json", check=False)
        (status,) = json.loads(result.stdout)
        assert (result.returncode, status["health"]) == (1, "unresponsive")
        assert "supervisor is not responding" in status["warnings"][0]
        assert "no new link is served" in result.stderr
        stats = server.stats()
        assert (stats["up"], stats["answering"]) == (False, True)
        assert_answers(probe)
    wait_until_served(server, "eth0", "br0")


def test_nor_is_one_that_has_no_link_yet(server):
    server.nixdp("attach", "wg*")
    (supervisor,) = server.processes()
    with stopped(supervisor):
        result = server.nixdp("status", check=False)
        assert result.returncode == 1 and "wg*: the supervisor is not responding" in result.stderr
    assert "waiting for a link" in server.nixdp("status").stderr


@pytest.mark.parametrize("victim", ["supervisor", "worker"])
def test_stats_waits_once_and_briefly_for_a_stopped_process(server, tmp_path, victim):
    """The waits that it asks the kernel for are added up, so a busy machine only lowers the sum."""
    add_links(server, *LINKS[:10])
    server.nixdp("attach", "--all")
    with stopped(pids(server)[victim]):
        output = server.run("strace", "-o", tmp_path / "calls", "-etrace=poll", NIXDP, "stats",
                            "--json").stdout
    assert [link["up"] for link in json.loads(output)] == [False] * 11
    calls = [line for line in (tmp_path / "calls").read_text().splitlines() if "Timeout" in line]
    assert 0 < sum(int(line.split(")")[0].split()[-1]) for line in calls) < 1000
    wait_until_equal(lambda: server.stats()["up"], True)
