# SPDX-License-Identifier: MIT
"""A cross-built nixdp loads, and says to the byte what the specifications ask."""

import json

import pytest
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

from lib import frames
from lib.frames import (IPV4, IPV6, NAME, NOOP, REFUSED, G, L, DomainName, NodeInfo, address_list,
                        dns_name, ttl)
from lib.packaging import assert_is_a_small_static_pie
from vm.guest import BUILD, kernels_in
from vm.network import CLIENT, CLIENT_IPV4, POLL_SECONDS, SERVER, SERVER_GLOBAL, SERVER_IPV4

# Together they take several of the cells in which the program copies a reply.
NAMES = ["web1.example.org", *(f"{letter * 35}.example.org" for letter in "abc")]
NAME_DATA = ttl() + b"".join(map(dns_name, NAMES))
MORE_NAMES = " ".join(f"--name {name}" for name in NAMES[1:])


def node_reply(query, data=b"", flags=0, code=frames.SUCCESS):
    ip, asked = query[IPv6], query[NodeInfo]
    return (Ether(src=query.dst, dst=query.src) / IPv6(src=ip.dst, dst=ip.src, hlim=64)
            / NodeInfo(type=frames.REPLY, code=code, qtype=asked.qtype, flags=flags,
                       nonce=asked.nonce, data=data))


def domain_reply(request, data):
    ip, asked = request[IP], request[DomainName]
    return (Ether(src=request.dst, dst=request.src)
            / IP(src=ip.dst, dst=ip.src, id=0, flags="DF", ttl=64)
            / DomainName(type=frames.DOMAIN_REPLY, identifier=asked.identifier,
                         sequence=asked.sequence, data=data))


def assert_replies(probe, request, expected):
    probe.send(request)
    reply = probe.receive(POLL_SECONDS)
    assert reply, f"no reply to {request!r}"
    assert reply.frame.hex() == bytes(expected).hex()


def test_the_guest_is_what_it_is_called(port, guest):
    release, machine = guest.run("uname -rm").stdout.split()
    assert release.startswith(f"{port[1]}.")
    assert machine == {"arm64": "aarch64", "armhf": "armv7l"}[port[0]]


@pytest.mark.parametrize("mode", ["native", "generic", "tc"])
def test_the_fast_path_replies_byte_for_byte(server, probe, mode):
    server.attach(f"--mode {mode} --icmp4 --allow 2001:db8:1::/48 {MORE_NAMES}")
    stranger, friend = ({"src": src, "dst": SERVER_GLOBAL}
                        for src in ("2001:db8:2::2", "2001:db8:1::2"))
    cases = [(probe.query(NOOP), {}),
             (probe.query(NAME), {"data": NAME_DATA}),
             (probe.query(NAME, **friend), {"data": NAME_DATA}),
             (probe.query(NAME, **stranger), {"code": REFUSED}),
             (probe.query(IPV6, flags=G), {"data": address_list(SERVER_GLOBAL), "flags": G}),
             (probe.query(IPV6, flags=L), {"data": address_list(SERVER), "flags": L}),
             (probe.query(IPV4, SERVER_IPV4), {"data": address_list(SERVER_IPV4)})]
    for query, reply in cases:
        assert_replies(probe, query, node_reply(query, **reply))
    request = probe.domain_request(CLIENT_IPV4, SERVER_IPV4)
    assert_replies(probe, request, domain_reply(request, NAME_DATA))
    assert server.counters() == {
        "xdp.noop.answered": 1, "xdp.name.answered": 2, "xdp.name.refused": 1,
        "xdp.ipv6.answered": 2, "xdp.ipv4.answered": 1, "xdp.domain.answered": 1}


def test_the_control_plane_answers_reports_and_follows_the_host(server, probe):
    server.attach(f"--mode tc --multicast-delay 50 {MORE_NAMES}")
    server.run("nixdp monitor eth0 --json >/tmp/monitor &")
    query = probe.query(NAME, "web1")

    def reported():
        assert_replies(probe, query, node_reply(query, NAME_DATA))
        return server.run("head -n 1 /tmp/monitor").stdout.endswith("\n")

    server.wait_until(reported, True)
    assert json.loads(server.run("head -n 1 /tmp/monitor").stdout)["source"] == CLIENT
    probe.send(probe.query(NAME, dst=frames.ALL_NODES))
    assert probe.receive(POLL_SECONDS).data == NAME_DATA

    server.ip("address add fec0::1/64 dev eth0")
    server.run("nixdp reload")
    query = probe.query(IPV6, flags=frames.S)
    with server.answering({"xdp": 1}):
        assert_replies(probe, query, node_reply(query, address_list("fec0::1"), frames.S))
    assert server.status()["warnings"] == []


def test_it_asks(server, hypervisor):
    hypervisor.attach("--mode", "none", "--multicast-delay", "0", interface="tap0")
    try:
        assert "hypervisor" in server.run(f"nixdp query {CLIENT}%eth0").stdout
        assert "hypervisor" in server.run("nixdp scan eth0").stdout
        assert server.run("nixdp resolve hypervisor").stdout == f"{CLIENT}%eth0\n"
    finally:
        hypervisor.nixdp("detach", "tap0")


@pytest.mark.parametrize("mode", ["native", "tc"])
@pytest.mark.parametrize("port", [
    pytest.param(("arm64", kernel), id=f"arm64-{kernel}",
                 marks=pytest.mark.xdist_group(f"arm64-{kernel}"))
    for kernel in kernels_in(BUILD / "ports/arm64") or ["none"]], indirect=True, scope="session")
def test_the_static_file_works_in_a_bare_root(port, guest, server, hypervisor, probe, mode):
    assert_is_a_small_static_pie(BUILD / "ports" / port[0] / "nixdp-static")
    root = f"/tmp/bare-{mode}"
    nixdp = f"chroot {root} /nixdp"
    hypervisor.attach("--mode", "none", interface="tap0")

    def run(command):
        """The mounts last only as long as the command and its children."""
        return server.run(f"""unshare --mount sh -ec '
            for path in proc sys run dev/null; do busybox mount --bind /$path {root}/$path; done
            {nixdp} {command}'""").stdout

    try:
        guest.run(f"mkdir -p {root}/{{proc,sys,run,dev}}; touch {root}/dev/null; "
                  f"cp /build/nixdp-static {root}/nixdp")
        run(f"attach eth0 --mode {mode} --name {NAMES[0]} {MORE_NAMES}")
        for query in probe.query(NAME), probe.query(NAME, "web1"):
            assert_replies(probe, query, node_reply(query, NAME_DATA))
        assert server.counters() == {"xdp.name.answered": 1, "xdp.name.passed": 1,
                                     "control.name.answered": 1}
        assert run("status --check").startswith("ok")
        assert "hypervisor" in run(f"query {CLIENT}%eth0")
        run("detach eth0")
    finally:
        hypervisor.nixdp("detach", "tap0")


def test_both_hooks_agree_with_the_rule_book(guest):
    result = guest.run("NIXDP_DIFFERENTIAL_FRAMES=20000 build/tests/differential/differential 2>&1",
                       timeout=300)
    assert "[  PASSED  ]" in result.stdout and "SKIPPED" not in result.stdout
