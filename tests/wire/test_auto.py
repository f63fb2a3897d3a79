# SPDX-License-Identifier: MIT
"""What `auto` chooses, and what the operator is told of it. NICs and bonds are in tests/vm."""

import json
import re
from pathlib import Path

import pytest

from lib.hooks import compile_future_dispatcher, qdiscs
from lib.host import AS_NOBODY, NIXDP
from lib.instance import (assert_answers, assert_nothing_left,
                          assert_ping_is_answered_in_the_kernel, xdp_program_id)
from lib.sets import NO_FAST_PATH
from lib.wait import TIMEOUT, wait_for

LINES = re.compile(r"eth0: answering in (\w+) mode.*\n  reason: (.*)\n((?:  (?:cost|hint): .*\n)+)")


def attach(server, *options):
    """The mode, the reason, and the costs and hints as `status` joins them."""
    mode, reason, rest = LINES.fullmatch(server.attach(*options).stdout).groups()
    return mode, reason, "; ".join(line.split(": ", 1)[1] for line in rest.splitlines())


def offloads(*hosts):
    return [host.run("ethtool", "--show-features", "eth0").stdout for host in hosts]


def shown_cost(server):
    (line,) = re.findall(r"^  cost: (.*)", server.nixdp("status").stdout, re.M)
    return line


def test_on_veth_it_is_tc_and_changes_no_offload(server, client, ports):
    before = offloads(server, client)
    mode, reason, cost = attach(server)
    assert mode == "tc" and "veth" in reason
    assert_ping_is_answered_in_the_kernel(ports[0], client)
    assert offloads(server, client) == before
    status = server.status()
    assert status["mode_reason"] == reason
    assert status["native_hint"] == "for native XDP, use --mode native"
    assert cost == shown_cost(server) == f"{status['mode_cost']}; {status['native_hint']}"


@pytest.mark.parametrize("asked, word", [("native", "TSO"), ("generic", "slower"),
                                         ("tc", "compares"), ("none", "flood")])
def test_each_mode_names_its_cost(server, asked, word):
    mode, _, cost = attach(server, "--mode", asked)
    assert mode == asked and word in cost
    assert shown_cost(server).startswith(cost)
    assert server.status()["native_hint"] is None


@pytest.mark.parametrize("asked", ["native", "generic"])
def test_a_direct_attach_says_that_it_shuts_others_out(server, asked):
    for text in server.attach("--mode", asked).stdout, shown_cost(server):
        assert "shuts other XDP tools out" in text and "libxdp 1.5.5" in text


def test_detach_leaves_every_offload_as_it_was(server, client, mode):
    before = offloads(server, client)
    server.attach("--mode", mode)
    server.nixdp("detach", "eth0")
    assert offloads(server, client) == before


@pytest.mark.parametrize("asked", ["auto", "native", "generic", "tc", "none"])
def test_check_tells_the_same_and_touches_nothing(server, asked):
    before = server.link("eth0"), qdiscs(server), offloads(server)
    foreseen = server.attach("--check", "--mode", asked).stdout.splitlines()[1:]
    assert (server.link("eth0"), qdiscs(server), offloads(server)) == before
    assert_nothing_left(server)
    told = server.attach("--mode", asked).stdout.splitlines()
    assert f"would answer in {server.status()['mode']} mode" in foreseen[0]
    assert foreseen[1:] == told[1:]
    assert ("libxdp 1.5.5" in foreseen[-1]) == (asked in ("native", "generic"))


def test_check_warns_of_what_would_fail(server):
    server.ip("link add br0 type bridge", "link set eth0 master br0")
    for interface, cause in ("eth0", "is a port of br0"), ("br0", "have no native XDP"):
        result = server.attach("--check", "--mode", "native", interface=interface)
        assert "would answer" not in result.stdout
        assert "attaching would fail" in result.stderr and cause in result.stderr


def test_check_does_not_guess_at_a_hook_that_it_may_not_read(server, public_nixdp):
    server.attach("--mode", "native")
    result = server.run(*AS_NOBODY, public_nixdp, "attach", "--check", "eth0", cwd="/")
    assert "would answer" not in result.stdout and "only root can tell" in result.stderr


@pytest.mark.parametrize("dropped, named", [("-net_admin", "CAP_NET_ADMIN"),
                                            ("-sys_admin,-bpf", "CAP_BPF")])
def test_without_a_capability_it_steps_down_and_detaches(server, probe, dropped, named):
    limited = ["setpriv", f"--bounding-set={dropped}", NIXDP]
    assert f"{NO_FAST_PATH}this process lacks {named}" in server.run(*limited, "attach",
                                                                     "eth0").stdout
    assert_answers(probe)
    server.run(*limited, "detach", "eth0")
    assert_nothing_left(server)


def test_in_a_user_namespace_it_steps_down_and_detaches(lab, client):
    """As in a container: root has every capability there, and the kernel loads no BPF for it."""
    shell = lab.host("outside").spawn("unshare", "--user", "--net", "sh", "-c",
                                      "echo ready; read line; exec sleep 600", stdin=-1)
    assert shell.stdout.readline() == "ready\n"
    for name in "uid_map", "gid_map":
        Path(f"/proc/{shell.pid}/{name}").write_text("0 0 65536")
    client.ip(f"link add lan up type veth peer name eth0 netns {shell.pid}",
              "address add fe80::2/64 dev lan nodad")

    def inside(*command):
        return client.run("nsenter", f"--target={shell.pid}", "--user", "--net", *command).stdout

    inside("sh", "-ec", "ip link set eth0 up; ip address add fe80::1/64 dev eth0 nodad")
    try:
        for options in ["--check"], []:
            assert f"{NO_FAST_PATH}not permitted to load BPF" in inside(
                NIXDP, "attach", "eth0", "--name", "boxed", *options)
        wait_for(lambda: "boxed" in client.run("ping", "-c1", "-W1", "-N", "name", "fe80::1%lan",
                                               check=False).stdout, "a reply")
    finally:
        inside(NIXDP, "detach", "eth0")
    assert json.loads(inside(NIXDP, "status", "--json")) == []
    assert list((lab.run_directory / "nixdp").iterdir()) == []
    shell.kill()
    shell.wait(TIMEOUT)


def test_beside_a_dispatcher_from_the_future(server, client, ports, tmp_path):
    server.run("ip", "link", "set", "eth0", "xdpdrv", "object",
               compile_future_dispatcher(tmp_path), "section", "xdp")
    other = xdp_program_id(server)
    result = server.attach("--mode", "native", check=False)
    assert result.returncode == 1 and "this libxdp can't read" in result.stderr
    assert server.attach().stderr == ""
    server.nixdp("reload")
    assert server.status()["warnings"] == []
    assert_ping_is_answered_in_the_kernel(ports[0], client)
    server.nixdp("detach", "eth0")
    assert xdp_program_id(server) == other
    assert_nothing_left(server, None)
    assert "not attached" in server.nixdp("detach", "eth0", check=False).stderr
