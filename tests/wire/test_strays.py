# SPDX-License-Identifier: MIT
"""A nixdp that the run-time files don't show: it has another /run, or its files are gone."""

import json
import shutil
import signal
import sys
from pathlib import Path

import pytest

from lib.frames import NAME
from lib.host import AS_NOBODY, NIXDP
from lib.instance import (assert_answers, assert_nothing_left, assert_one_instance, pids,
                          program_id, run_time_files, send_signal, wait_until_served)
from lib.releases import MODES, released_program
from lib.sets import add_links
from lib.wait import TIMEOUT, wait_for, wait_until_equal

OWN_PIDS = "--pid", "--fork", "--kill-child", "--mount-proc"
BUILDS = [(None, "native"), (None, "tc"), (None, "none"),
          *((version, mode) for version in MODES for mode in ("native", "none")), ("0.2.0", "tc")]


def build(version):
    return released_program(version) if version else NIXDP


def contained(*argv, own_pids=True):
    """As in a container on the host's network."""
    return ("unshare", "--mount", *OWN_PIDS * own_pids, "sh", "-ec",
            'mount -t tmpfs tmpfs /run; exec "$@"', "sh", *argv)


def remove_files(host):
    shutil.rmtree(host.path("/run/nixdp"))


def assert_refused(result, cause):
    assert (result.returncode, result.stdout) == (1, "") and cause in result.stderr


# An earlier release with no program can be seen only as a process.
@pytest.mark.parametrize("version, first, own_pids", [
    (*each, own_pids) for each in BUILDS for own_pids in (False, True)
    if not (each[0] and each[1] == "none" and own_pids)])
def test_a_nixdp_with_another_run_directory_is_refused(server, probe, version, first, own_pids):
    server.run(build(version), "attach", "eth0", "--mode", first, "--deny", "fe80::/10")
    before = pids(server), program_id(server)
    for command in (["attach", "eth0"], ["attach", "--all", "--mode", "none"],
                    ["detach", "eth0"], ["detach", "--all"]):
        assert_refused(server.run(*contained(NIXDP, *command, own_pids=own_pids), check=False),
                       "detach that one where it runs")
    assert "attaching would fail" in server.run(
        *contained(NIXDP, "attach", "eth0", "--check", own_pids=own_pids)).stderr
    assert (pids(server), program_id(server)) == before
    assert_one_instance(server)
    assert probe.ask(probe.query(NAME)).data == b""


def test_the_host_yields_to_a_container_until_that_ends(server, probe, mode):
    add_links(server, "br0")
    inside = server.spawn(*contained(NIXDP, "attach", "eth0", "--foreground", "--mode", mode,
                                     "--name", "inside"))
    assert "answering" in inside.stdout.readline()
    assert_refused(server.attach(check=False), "a nixdp with another /run/nixdp")
    assert "eth0: not served: process" in server.nixdp("attach", "--all").stderr
    wait_until_served(server, "br0")
    assert "another /run/nixdp" in server.nixdp("status", "eth0", check=False).stderr
    assert_answers(probe, "inside")

    inside.kill()
    inside.communicate(timeout=TIMEOUT)
    server.nixdp("reload")
    wait_until_served(server, "br0", "eth0")
    assert_answers(probe)


def test_of_two_that_start_at_once_only_one_answers(server, probe):
    racers = [server.spawn(*contained(NIXDP, "attach", "eth0", "--foreground")) for _ in range(4)]
    assert sum("answering" in racer.stdout.readline() for racer in racers) == 1
    assert len(probe.replies_to(probe.query(NAME, "web1"))) == 1


SQUATTER = """
import socket, sys
held = []
for name in sys.argv[1:]:
    for kind in socket.SOCK_STREAM, socket.SOCK_DGRAM, socket.SOCK_SEQPACKET:
        held.append(socket.socket(socket.AF_UNIX, kind))
        held[-1].bind("\\0" + name)
print("ready", flush=True)
sys.stdin.read()
"""


@pytest.mark.parametrize("as_root_of_its_own", [False, True])
def test_an_ordinary_user_can_neither_pose_as_nixdp_nor_hide_it(server, as_root_of_its_own):
    server.attach("--mode", "none")
    names = [line.split("@")[1]
             for line in Path(f"/proc/{server.pid}/net/unix").read_text().splitlines()
             if "@" in line]
    assert names
    server.nixdp("detach", "eth0")
    squatter = server.spawn(*AS_NOBODY, *("unshare", "--map-root-user") * as_root_of_its_own,
                            sys.executable, "-c", SQUATTER, *names, stdin=-1, cwd="/")
    assert squatter.stdout.readline() == "ready\n"

    assert server.attach("--mode", "none").stderr == ""
    assert server.nixdp("status").stderr == ""
    assert_refused(server.run(*contained(NIXDP, "attach", "eth0"), check=False), "container")
    squatter.communicate(timeout=TIMEOUT)
    assert_refused(server.run(*contained(NIXDP, "attach", "eth0"), check=False), "container")


@pytest.mark.parametrize("version, first", BUILDS)
@pytest.mark.parametrize("word", ["--all", "eth0"])
def test_detach_stops_a_nixdp_whose_files_are_gone(server, version, first, word):
    server.run(build(version), "attach", "eth0", "--mode", first)
    remove_files(server)
    server.nixdp("detach", word)
    assert_nothing_left(server)


@pytest.mark.parametrize("number, word", [(signal.SIGSTOP, "--all"), (signal.SIGSTOP, "eth0"),
                                          (signal.SIGKILL, "--all"), (signal.SIGKILL, "e*")])
def test_also_one_that_is_hung_or_dead(server, number, word):
    server.run("tc", "qdisc", "add", "dev", "lo", "clsact")
    server.attach()
    send_signal(number, pids(server)["supervisor"])
    remove_files(server)
    server.nixdp("detach", word)
    assert_nothing_left(server)
    assert "clsact" in server.run("tc", "qdisc", "show", "dev", "lo").stdout


@pytest.mark.parametrize("suffix", ["state", "record", "footprint", "control", "info", "set", None])
def test_whatever_has_become_of_the_files(server, suffix):
    add_links(server, "br0")
    server.nixdp("attach", "--all")
    if suffix:
        files = [path for path in run_time_files(server) if path.suffix == f".{suffix}"]
        assert files
        for path in files:
            path.unlink()
    else:
        server.path("/run/nixdp").rename(server.path("/run/elsewhere"))
    server.nixdp("detach", "--all")
    for name in "eth0", "br0":
        assert_nothing_left(server, name)


def test_no_command_overlooks_a_nixdp_whose_files_are_gone(server, probe):
    server.nixdp("attach", "eth*")
    remove_files(server)
    for command in ["status"], ["status", "eth0"], ["stats"], ["reload"], ["attach", "eth0"]:
        assert_refused(server.nixdp(*command, check=False),
                       "its files in /run/nixdp are gone; 'nixdp detach' stops that")
    assert len(probe.replies_to(probe.query(NAME, "web1"))) == 1
    # Its link goes, but not its wait for more.
    assert_refused(server.nixdp("detach", "eth*", check=False), "'nixdp detach --all' ends it")
    assert_refused(server.nixdp("status", check=False), "waits for links")
    server.nixdp("detach", "--all")
    assert_nothing_left(server)
    assert json.loads(server.nixdp("status", "--json").stdout) == []


@pytest.mark.parametrize("word", ["--all", "eth0"])
@pytest.mark.parametrize("files", ["kept", "removed"])
@pytest.mark.parametrize("lack", [
    "n=0; while true 2>/dev/null >/run/file$((n += 1)); do :; done",
    "cat /dev/zero >/run/file 2>/dev/null || true",
    "mount -o remount,bind,ro /run",
    "ulimit -S -n 4; ulimit -f 0",
], ids=["inodes", "space", "read-only", "limits"])
def test_stopping_needs_no_resource(server, word, files, lack):
    server.run("mount", "-t", "tmpfs", "-o", "size=1m,nr_inodes=40", "tmpfs", "/run")
    server.nixdp("attach", word)
    if files == "removed":
        remove_files(server)
    server.run("unshare", "--mount", "bash", "-c", lack + '; exec "$@"', "bash",
               NIXDP, "detach", word)
    wait_until_equal(server.processes, set())
    assert program_id(server) is None


def test_a_supervisor_with_no_descriptor_left_can_be_stopped(server):
    server.nixdp("attach", "--all")
    server.run("prlimit", "--nofile=3:3", "--pid", pids(server)["supervisor"])
    wait_for(lambda: server.status()["health"] == "unresponsive", "status to notice")
    server.nixdp("detach", "--all")
    assert_nothing_left(server)
