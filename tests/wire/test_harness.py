# SPDX-License-Identifier: MIT
"""The harness itself: other tests trust it to isolate, to clean up and to build true packets."""

import os
import socket
import sys
from pathlib import Path

from scapy.layers.inet6 import IPv6ExtHdrDestOpt

from lib import frames
from lib.frames import NAME, NOOP, NodeInfo
from lib.host import ROOT
from lib.lab import Lab
from lib.probe import Probe, reply_to
from lib.wait import wait_for


def is_running(pid):
    return os.path.exists(f"/proc/{pid}/ns/net")


def test_hosts_have_their_own_name_and_etc(lab):
    machine = socket.gethostname(), Path("/etc/hosts").read_text()
    one, other = lab.host("one", hosts="192.0.2.1 one.example\n"), lab.host("other")
    one.set_hostname("renamed")
    one.path("/etc/nixdp.conf").write_text("")
    assert [host.run("uname", "-n").stdout for host in (one, other)] == ["renamed\n", "other\n"]
    assert "one.example" in one.run("cat", "/etc/hosts").stdout
    assert not other.path("/etc/nixdp.conf").exists()
    assert (socket.gethostname(), Path("/etc/hosts").read_text()) == machine


def test_hosts_know_nothing_of_the_machines_bpffs(lab):
    """systemd mounts one. `ip` can't load a program while one is listed but hidden."""
    machine = lab.host("machine")
    machine.run("mount", "-t", "bpf", "bpf", "/sys/fs/bpf")
    script = ("from lib.lab import Lab\n"
              "with Lab() as lab: print(lab.host('one').run('cat', '/proc/mounts').stdout)")
    mounts = machine.run(sys.executable, "-c", script, cwd=ROOT / "tests").stdout
    assert " /sys " in mounts and "/sys/fs/bpf" not in mounts
    assert "/sys/fs/bpf" in machine.run("cat", "/proc/mounts").stdout


def test_closing_a_lab_ends_its_daemons():
    with Lab() as lab:
        host = lab.host("one")
        host.run("sh", "-c", "touch /run/state; setsid sleep 600 >/dev/null 2>&1 &")
        (daemon,) = host.processes()
    wait_for(lambda: not is_running(daemon), "the daemon to end")
    assert not lab.run_directory.exists()


def test_a_killed_test_run_leaves_no_process(lab, tmp_path):
    script = ("import time; from lib.lab import Lab; lab = Lab(); "
              "print(lab.host('one').spawn('sh', '-c', 'echo; exec sleep 600', stdout=None).pid, "
              "flush=True); time.sleep(600)")
    run = lab.host("outer").spawn(sys.executable, "-c", script, cwd=ROOT / "tests",
                                  env={**os.environ, "TMPDIR": str(tmp_path)})
    daemon = int(run.stdout.readline() + run.stdout.readline())
    run.kill()
    wait_for(lambda: not is_running(daemon), "the daemon to end")


def test_the_kernel_accepts_built_queries(server, probe):
    listener = server.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
    queries = [probe.query(NAME, "web1"), probe.query(NOOP, header=IPv6ExtHdrDestOpt())]
    probe.send(*queries)
    received = set()
    while len(received) < len(queries):
        message = NodeInfo(listener.recv(1500))
        if message.type == frames.QUERY:
            received.add(message.nonce)
    assert received == {query.nonce for query in queries}
    wait_for(lambda: server.queries_seen_by_stack() == len(queries))


def test_replies_are_parsed(ports, probe):
    query = probe.query(NAME)
    data = frames.ttl() + frames.dns_name("web1")
    responder = Probe(ports[0], target=ports[1])
    responder.send(responder.frame(
        NodeInfo(type=frames.REPLY, qtype=NAME, nonce=query.nonce, data=data)))
    assert probe.receive() == reply_to(query, data)
    assert probe.receive(timeout=0) is None


def test_name_groups_are_the_known_ones():
    assert frames.name_groups("WEB1.example.org") == [
        "ff02::2:fff2:be5b", "ff02::2:f2be:5bb7", "ff02::2:81d1:c295"]
