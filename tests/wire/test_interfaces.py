# SPDX-License-Identifier: MIT
"""Kinds of link other than a plain veth. Bonds and VLANs are tested in the VM."""

import os

import pytest

from lib.frames import IPV6, L, NAME, NOOP, address_list, dns_name, ttl
from lib.instance import assert_answers, assert_nothing_left, assert_ping_is_answered_in_the_kernel
from lib.lab import Port
from lib.probe import Probe, reply_to
from lib.wait import wait_for, wait_until_equal


def stack(ports, name, kind):
    """Puts a link on the server's eth0, and returns its port."""
    host = ports[0].host
    port = Port(host, name, "02:00:00:00:01:01", "fe80::101", ports[0].peers)
    if kind == "bridge":
        host.ip(f"link add {name} type bridge mcast_snooping 0", f"link set eth0 master {name}")
    else:
        host.ip(f"link add {name} link eth0 type {kind}")
    host.ip(f"link set {name} address {port.mac} addrgenmode none", f"link set {name} up")
    wait_for(lambda: host.link(name)["operstate"] == "UP", f"{name} to come up")
    port.add_address(f"{port.link_local}/64")
    return port


def test_native_mode_at_mtu_9000(lab):
    ours, theirs = lab.connect(lab.host("web1"), lab.host("client"), mtu=9000)
    server, probe = ours.host, Probe(theirs, ours)
    server.attach("--mode", "native")
    with server.counting({"xdp.name.answered": 1}):
        query = probe.query(NAME)
        assert probe.ask(query) == reply_to(query, ttl() + dns_name("web1"))
    jumbo = probe.query(NOOP, data=os.urandom(8000))
    assert probe.ask(jumbo) == reply_to(jumbo)
    padded = probe.query(NAME)
    assert probe.ask(bytes(padded) + bytes(8000)) == reply_to(padded, ttl() + dns_name("web1"))
    theirs.host.run("ping", "-c1", "-s8900", "-Mdo", "fe80::1%eth0")


@pytest.mark.parametrize("kind", ["bridge", "macvlan"])
@pytest.mark.parametrize("asked, used", [("auto", "tc"), ("generic", "generic"), ("none", "none")])
def test_a_bridge_or_a_macvlan(server, ports, kind, asked, used):
    upper = stack(ports, "upper", kind)
    server.attach("--mode", asked, interface="upper")
    assert server.status("upper")["mode"] == used
    assert_answers(Probe(ports[1], upper))
    assert server.counters("upper")["xdp.name.answered"] == (used != "none")


@pytest.mark.parametrize("kind", ["bridge", "macvlan"])
def test_a_bare_attach_answers_ping_in_the_kernel(server, client, ports, kind):
    upper = stack(ports, "upper", kind)
    assert f"{kind} devices have no native XDP\n" in server.attach(interface="upper").stdout
    assert_ping_is_answered_in_the_kernel(upper, client)
    server.nixdp("detach", "upper")
    assert_nothing_left(server, "upper")


def test_a_port_is_refused(server, ports, mode):
    stack(ports, "br0", "bridge")
    result = server.attach("--mode", mode, check=False)
    assert result.returncode == 1
    assert "eth0 is a port of br0; attach br0 instead" in result.stderr
    assert_nothing_left(server)


def test_the_fast_path_pauses_while_the_link_is_a_port(server, ports, probe, hook):
    server.attach("--mode", hook)
    bridge = stack(ports, "br0", "bridge")
    server.ip(f"link set br0 address {ports[0].mac}", "address add fe80::1/64 dev br0 nodad")
    wait_until_equal(lambda: server.status()["fast_path"], "paused")
    assert any("port" in warning for warning in server.status()["warnings"])
    # The frame is the bridge's now, though the port has the same MAC and address.
    server.attach("--name", "bridge", "--mode", "none", interface="br0")
    query = probe.query(NAME)
    assert probe.replies_to(query) == [reply_to(query, ttl() + dns_name("bridge"))]
    server.ip("link set eth0 nomaster")
    wait_until_equal(lambda: server.status()["fast_path"], "active")
    server.ip(f"link delete {bridge.name}")
    with server.counting({"xdp.noop.answered": 1}):
        probe.ask(probe.query(NOOP))


def test_a_macvlans_query_is_not_the_parents(server, ports, probe, mode):
    child = stack(ports, "child", "macvlan")
    child.add_address("2001:db8::101/64", "fe80::1/64")
    server.attach("--mode", mode)
    assert probe.replies_to(*(probe.query(NAME, dst=address, mac=child.mac)
                              for address in ("fe80::101", "2001:db8::101", "fe80::1"))) == []


def test_a_macvlan_and_its_parent_each_answer_for_themselves(server, ports, probe, mode):
    child = stack(ports, "child", "macvlan")
    server.attach("--mode", mode)
    server.attach(interface="child")
    for port in ports[0], child:
        query = probe.query(IPV6, dst=port.link_local, mac=port.mac, flags=L)
        assert probe.replies_to(query, dst=port.link_local, mac=port.mac) == [
            reply_to(query, address_list(port.link_local), flags=L)]


@pytest.mark.parametrize("asked, used", [("auto", "tc"), ("generic", "generic"), ("none", "none")])
def test_loopback(server, asked, used):
    server.attach("--mode", asked, interface="lo")
    assert server.status("lo")["mode"] == used
    path = "control" if used == "none" else "xdp"
    with server.counting({f"{path}.name.answered": 1}, "lo"):
        assert "web1" in server.run("ping", "-c1", "-N", "name", "::1").stdout
    server.run("ping", "-c1", "::1")
    server.nixdp("detach", "lo")
    assert_nothing_left(server, "lo")


def test_a_link_with_ipv6_turned_off_answers_for_no_other(server, probe, mode):
    server.ip("address add 2001:db8:9::1/128 dev lo", "link set lo up")
    server.attach("--mode", mode)
    query = probe.query(NAME, dst="2001:db8:9::1")
    assert probe.ask(query).src == "2001:db8:9::1"
    server.sysctl("net/ipv6/conf/eth0/disable_ipv6", 1)
    wait_for(lambda: not server.status()["addresses"])
    discards = server.snmp6("Ip6InDiscards")
    probe.send(query)
    wait_for(lambda: server.snmp6("Ip6InDiscards") > discards)
    assert probe.receive(0) is None
