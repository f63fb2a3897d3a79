# SPDX-License-Identifier: MIT
"""`attach` and `detach` as commands: where they run, what they print, and how they fail."""

import os
import re
import signal
import socket
import struct

import pytest

from lib.frames import NOOP
from lib.hooks import tc_programs
from lib.host import AS_NOBODY, NIXDP
from lib.instance import assert_answers, assert_nothing_left
from lib.wait import TIMEOUT, wait_for

FAILED, USAGE = 1, 2
NO_HELPER = 0x7fff
# As `ip -json link` numbers them.
XDP_MODES = {"native": 1, "generic": 2, "tc": None, "none": None}


def xdp_mode(host, interface="eth0"):
    return host.link(interface).get("xdp", {}).get("mode")


def assert_fails(result, status, *words):
    """One line on standard error, holding all the words, and nothing else."""
    assert (result.returncode, result.stdout) == (status, "")
    assert re.fullmatch(r"nixdp: .+\n", result.stderr)
    for word in words:
        assert word in result.stderr


def test_attach_returns_once_answers_flow_and_detach_leaves_nothing(server, probe, mode):
    groups = probe.target.groups()
    result = server.attach("--mode", mode)
    assert_answers(probe)
    assert result.stdout.startswith("eth0: answering") and mode in result.stdout
    assert result.stderr == ""
    assert xdp_mode(server) == XDP_MODES[mode]
    assert len(tc_programs(server)) == (mode == "tc")

    server.nixdp("detach", "eth0")
    assert_nothing_left(server)
    assert probe.target.groups() == groups
    seen = server.queries_seen_by_stack()
    probe.send(probe.query(NOOP))
    wait_for(lambda: server.queries_seen_by_stack() > seen, "the query to arrive")
    assert probe.receive(timeout=0) is None


def test_it_works_under_ip_netns_exec(lab, server, probe):
    outside = lab.host("outside")
    outside.ip(f"netns attach server {server.pid}")
    nixdp = ["ip", "netns", "exec", "server", NIXDP]
    outside.run(*nixdp, "attach", "eth0", "--mode", "native", "--name", "web1")
    assert_answers(probe)
    assert "native" in outside.run(*nixdp, "status", "eth0").stdout
    outside.run(*nixdp, "detach", "eth0")
    assert_nothing_left(server)


def test_the_background_processes_let_go_of_their_caller(server, probe, tmp_path):
    """run() returns only when every holder has closed standard output and standard error."""
    reader, writer = os.pipe()
    with open(reader, "rb") as pipe:
        server.attach(pass_fds=[writer], input="", cwd=tmp_path)
        os.close(writer)
        os.set_blocking(reader, False)
        wait_for(lambda: pipe.read() == b"", "an inherited pipe to be closed")
    for pid in server.processes():
        assert os.getsid(pid) != os.getsid(0)
        assert os.readlink(f"/proc/{pid}/cwd") != str(tmp_path)
        assert {os.stat(f"/proc/{pid}/fd/{fd}").st_rdev for fd in range(3)} == {
            os.stat(os.devnull).st_rdev}
    assert_answers(probe)


def test_it_works_with_its_standard_streams_closed(server, probe):
    server.run("sh", "-c", '"$0" attach eth0 <&- 2>&- >/dev/null', NIXDP)
    assert_answers(probe)


def test_the_background_logs_to_syslog(server):
    server.run("sh", "-ec", "mount -t tmpfs tmpfs /dev; mknod -m 666 /dev/null c 1 3")
    syslog = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    with syslog:
        syslog.settimeout(TIMEOUT)
        syslog.bind(str(server.path("/dev/log")))
        server.path("/dev/log").chmod(0o666)
        server.attach()
        server.nixdp("detach", "eth0")
        assert re.match(rb"<\d+>.* nixdp\[\d+\]: .*eth0", syslog.recv(4096))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda number: number.name)
@pytest.mark.parametrize("kill", [os.kill, os.killpg], ids=["process", "group"])
def test_foreground_stays_and_detaches_on_a_signal(server, probe, kill, number):
    """A terminal's Ctrl-C goes to the whole group."""
    process = server.spawn(NIXDP, "attach", "eth0", "--foreground", start_new_session=True)
    assert process.stdout.readline().startswith("eth0: answering")
    assert_answers(probe)
    assert process.poll() is None
    kill(process.pid, number)
    process.communicate(timeout=TIMEOUT)
    assert process.returncode == 0
    assert_nothing_left(server)


def test_detach_ends_a_foreground_instance(server):
    process = server.spawn(NIXDP, "attach", "eth0", "--foreground")
    assert process.stdout.readline().startswith("eth0: answering")
    server.nixdp("detach", "eth0")
    assert process.wait(TIMEOUT) == 0
    assert_nothing_left(server)


def test_several_interfaces_at_once(lab, server):
    lab.spare_link(server, "eth1")
    assert server.nixdp("attach", "eth0", "eth1").stdout.startswith("eth0, eth1: answering in tc")
    assert len(tc_programs(server)) == len(tc_programs(server, "eth1")) == 1
    server.nixdp("detach", "eth0", "eth1")
    assert_nothing_left(server, "eth0")
    assert_nothing_left(server, "eth1")


@pytest.mark.parametrize("interfaces",
                         [["eth9"], ["eth0", "eth9"], ["a-name-far-too-long-for-a-link"]])
def test_a_missing_interface(server, interfaces):
    assert_fails(server.nixdp("attach", *interfaces, check=False), FAILED, interfaces[-1],
                 "ip link")
    assert_nothing_left(server)


def test_bad_values_and_usage(server):
    for option, value, remedy in (("--mode", "fast", "auto|native|generic|none|tc"),
                                  ("--rate-limit", "5x", "whole number"),
                                  ("--multicast-delay", "-1", "whole number"),
                                  ("--allow", "2001:db8::1/64", "2001:db8::/64"),
                                  ("--qtypes", "name,mx", "noop|"), ("--name", "a/b", "letters"),
                                  ("--name", "a" * 64, "63 bytes")):
        assert_fails(server.attach(option, value, check=False), USAGE, option, value, remedy)
    assert_fails(server.attach("--colour", check=False), USAGE, "--colour", "--help")
    assert_fails(server.attach("--mode", check=False), USAGE, "--mode", "needs a value")
    for command in "attach", "detach", "dance":
        assert_fails(server.nixdp(command, check=False), USAGE, "--help")
    assert_nothing_left(server)


def test_an_ordinary_user_is_told_to_be_root(server, public_nixdp):
    nobody = [*AS_NOBODY, public_nixdp]
    assert_fails(server.run(*nobody, "attach", "eth0", check=False, cwd="/"), FAILED, "root")
    assert_nothing_left(server)
    server.attach()
    assert_fails(server.run(*nobody, "detach", "eth0", check=False, cwd="/"), FAILED, "root")
    assert server.status()["health"] == "ok"


@pytest.mark.parametrize("dropped, named", [
    ("-net_raw", "CAP_NET_RAW"), ("-net_admin", "CAP_NET_ADMIN"),
    ("-sys_admin,-bpf", "CAP_BPF"), ("-sys_admin,-perfmon", "CAP_PERFMON")])
def test_a_missing_capability_is_named(server, hook, dropped, named):
    result = server.run("setpriv", f"--bounding-set={dropped}", NIXDP, "attach", "eth0",
                        "--mode", hook, check=False)
    assert_fails(result, FAILED, named)
    assert_nothing_left(server)


def test_a_driver_without_xdp_is_refused_with_a_remedy(server):
    server.ip("link add mac0 link eth0 up type macvlan")
    assert_fails(server.attach("--mode", "native", interface="mac0", check=False), FAILED, "mac0",
                 "--mode")
    assert_nothing_left(server, "mac0")


def test_a_drivers_own_refusal_is_shown(server):
    """veth refuses native XDP when its peer has more transmit queues than it has receive queues."""
    server.ip("link add wide numrxqueues 1 numtxqueues 1 type veth "
              "peer name wide1 numrxqueues 4 numtxqueues 4")
    assert_fails(server.attach("--mode", "native", interface="wide", check=False), FAILED, "queues",
                 "--mode")
    assert_nothing_left(server, "wide")


@pytest.fixture
def refused_nixdp(tmp_path):
    """A copy of nixdp that calls a helper which no kernel has, as if the kernel were too old."""
    call, map_lookup = 0x85, 1
    original, changed = (struct.pack("=BBhi", call, 0, 0, each) for each in (map_lookup, NO_HELPER))
    copy = tmp_path / "nixdp"
    copy.write_bytes(NIXDP.read_bytes().replace(original, changed))
    copy.chmod(0o755)
    return copy


def test_a_verifiers_refusal_is_shown(server, refused_nixdp, hook):
    command = refused_nixdp, "attach", "eth0", "--mode", hook
    result = server.run(*command, check=False)
    assert_fails(result, FAILED, "verifier", f"invalid func unknown#{NO_HELPER}", "--mode none")
    assert "Linux" not in result.stderr
    # The kernel's version decides nothing.
    assert server.run("setarch", "--uname-2.6", *command, check=False).stderr == result.stderr
    assert_nothing_left(server)


def test_after_a_verifiers_refusal_auto_uses_the_control_plane(server, probe, refused_nixdp):
    for options in ["--check"], []:
        output = server.run(refused_nixdp, "attach", "eth0", *options).stdout
        assert "in none mode" in output and f"invalid func unknown#{NO_HELPER}" in output
    assert_answers(probe)
    server.nixdp("detach", "eth0")
    assert_nothing_left(server)


def test_a_failure_on_one_interface_undoes_the_others(server):
    server.ip("link add br0 up type bridge")
    result = server.nixdp("attach", "eth0", "br0", "--mode", "native", check=False)
    assert result.returncode == FAILED and "br0" in result.stderr
    assert_nothing_left(server)


@pytest.mark.parametrize("options", [[], ["--foreground"]])
def test_a_new_interface_that_fails_leaves_an_attached_one_as_it_was(server, options):
    server.ip("link add br0 up type bridge")
    server.attach()
    before = server.status()["worker_pid"]
    result = server.nixdp("attach", "eth0", "br0", "--mode", "native", *options, check=False)
    assert result.returncode == FAILED
    assert server.status()["worker_pid"] == before
