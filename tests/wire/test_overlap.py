# SPDX-License-Identifier: MIT
"""Commands that run while another is changing the link say what is so."""

import json
import signal

import pytest

from lib.host import NIXDP
from lib.instance import (assert_answers, assert_nothing_left, children, open_files, pids,
                          process_status, read_each, send_signal)
from lib.sets import add_links, paragraphs
from lib.wait import TIMEOUT, wait_for

ROUNDS, POLLS = 15, 20


def finish(process):
    return *process.communicate(timeout=TIMEOUT), process.returncode


def has_the_link_open(pid):
    return any(target.endswith(".state") for _, target in open_files(pid))


def start_and_pause(server, call, *arguments, when=1):
    """Starts a command that stops after such a system call. Also returns who stopped."""
    def stopped():
        # strace starts processes of its own, which end at once.
        return "stopped by SIGSTOP" in trace.read_text() and [
            pid for pid, status in read_each(server.processes() - known, process_status).items()
            if status["State"][0] in "tT"]

    known, trace = server.processes(), server.path("/run/trace")
    trace.write_text("")
    command = server.spawn("strace", "-f", "-o/run/trace", f"-etrace={call}",
                           f"-einject={call}:signal=STOP:when={when}", NIXDP, *arguments)
    return command, wait_for(stopped, f"{arguments} to reach {call}")


@pytest.mark.parametrize("call", ["pidfd_send_signal", "pidfd_open"])
def test_a_reload_during_a_second_attach_reaches_the_new_supervisor(server, probe, call):
    server.attach()
    attach, held = start_and_pause(server, call, "attach", "eth0", "--foreground")
    server.path("/etc/nixdp.conf").write_text("name = reloaded\n")
    reload = server.spawn(NIXDP, "reload", "eth0")
    wait_for(lambda: has_the_link_open(reload.pid), "the reload to begin")
    send_signal(signal.SIGCONT, *held)
    assert finish(reload) == ("", "", 0)
    assert "answering" in attach.stdout.readline()
    assert_answers(probe, "reloaded")


@pytest.mark.parametrize("command", ["status", "stats", "reload"])
def test_a_command_during_a_detach_finds_the_link_not_attached(server, command):
    server.attach()
    supervisor = pids(server)["supervisor"]
    detach, held = start_and_pause(server, "pidfd_send_signal", "detach", "eth0")
    wait_for(lambda: supervisor not in server.processes(), "the supervisor to end")
    other = server.spawn(NIXDP, command, "eth0")
    wait_for(lambda: has_the_link_open(other.pid), "the command to begin")
    send_signal(signal.SIGCONT, *held)
    assert finish(other) == ("", "nixdp: eth0: not attached\n", 1)
    assert finish(detach)[2] == 0


def test_detach_all_during_a_second_attach_leaves_no_link(server):
    add_links(server, "br0", "br1", "br2", "br3", "br4")
    server.nixdp("attach", "--all")
    attach, held = start_and_pause(server, "listen", "attach", "--all", "--foreground", when=2)
    detach = server.spawn(NIXDP, "detach", "--all")
    wait_for(lambda: int(process_status(detach.pid)["voluntary_ctxt_switches"]) > POLLS,
             "the detach to wait")
    send_signal(signal.SIGCONT, *held)
    assert finish(detach) == ("", "", 0)
    output, _, status = finish(attach)
    assert (sum("answering" in text for text in paragraphs(output).values()), status) == (6, 0)
    assert_nothing_left(server)


@pytest.mark.parametrize("arguments", [["br0", "br1", "br2"], ["br*"], ["br*", "--foreground"]])
def test_an_interrupted_attach_is_undone(server, arguments):
    add_links(server, "br0", "br1", "br2")
    attach, held = start_and_pause(server, "listen", "attach", *arguments, when=2)
    command, = children(server, attach.pid)
    send_signal(signal.SIGINT, command)
    if "--foreground" not in arguments:
        wait_for(lambda: command not in server.processes(), "the command to end")
    send_signal(signal.SIGCONT, *held)
    output, errors, _ = finish(attach)
    assert output == "" and "nixdp: br0: detached\n" in errors
    assert_nothing_left(server, "br0")


def test_reloads_at_once_all_succeed(server):
    server.attach()
    reloads = [server.spawn(NIXDP, "reload") for _ in range(8)]
    assert [finish(each) for each in reloads] == [("", "", 0)] * len(reloads)


@pytest.mark.parametrize("stop", ["detach", "signal"])
def test_status_is_always_ok_while_a_link_is_attached_and_detached(server, stop):
    watcher = server.spawn("sh", "-c", 'until [ -e /run/stop ]; do "$0" status --json; done', NIXDP,
                           stdout=server.path("/run/statuses").open("w"))
    for _ in range(ROUNDS):
        server.attach()
        server.attach()
        if stop == "detach":
            server.nixdp("detach", "eth0")
        else:
            supervisor = pids(server)["supervisor"]
            send_signal(signal.SIGTERM, supervisor)
            wait_for(lambda: supervisor not in server.processes(), "the supervisor to end")
    server.path("/run/stop").touch()
    assert finish(watcher)[1] == ""
    lines = server.path("/run/statuses").read_text().splitlines()
    assert {status["health"] for line in lines for status in json.loads(line)} == {"ok"}
    assert_nothing_left(server)
