# SPDX-License-Identifier: MIT
"""ipvlan, which shares its parent's MAC, and VRF, which takes over its ports' packets."""

import pytest

from network import (CLIENT, NAME, SERVER, SERVER_GLOBAL, SERVER_IPV4, assert_answers,
                     start_link)

UPPER = "fe80::77"


@pytest.mark.parametrize("moved", [False, True], ids=["here", "elsewhere"])
def test_an_ipvlan_above_is_not_answered_for(network, server, client, veth, fast_mode, moved):
    server.attach(f"--mode {fast_mode}")
    owner = network.node("tenant") if moved else server
    server.ip(f"link add link eth0 name upper netns {owner.name} type ipvlan mode l2")
    owner.bring_up("upper", UPPER, "2001:db8::77")
    client.ip("route add 2001:db8::/64 dev eth0")
    for target in f"{UPPER}%eth0", "2001:db8::77":
        client.echo(target)
        with server.answering({}):
            assert client.is_ignored("name", target)
    assert owner.snmp6("Icmp6InType139", "upper") == 2
    assert_answers(server, client, "xdp")


def test_an_ipvlan_device_answers_for_itself(server, client, veth):
    server.ip("link add link eth0 name upper type ipvlan mode l2")
    server.bring_up("upper", UPPER)
    server.attach(interface="upper")
    client.echo(f"{UPPER}%eth0")
    with server.answering({"xdp": 1}, "upper"):
        assert client.ask("ipv6-linklocal", f"{UPPER}%eth0") == UPPER
    assert client.is_ignored("name")


def test_an_ipvlan_that_routes(network, server, client, veth):
    """In mode l3s the kernel hands it its packets only within IP."""
    address, tenant = "2001:db8::77", network.node("tenant")
    server.ip("link add link eth0 name upper netns tenant type ipvlan mode l3")
    tenant.bring_up("upper", UPPER, address)
    client.ip("address add 2001:db8::2/64 dev eth0",
              f"route add {address} via {SERVER} dev eth0")
    tenant.attach("--allow 2001:db8::/64", "upper")
    with tenant.answering({"xdp": 1}, "upper"):
        assert client.ask("name", address) == NAME
    tenant.ip("link set upper type ipvlan mode l3s")
    tenant.wait_for_mode("none", "upper")
    assert "no hook" in tenant.status("upper")["mode_reason"]
    assert client.ask("name", address) == NAME


def test_a_vrf_device_takes_no_fast_path(server):
    server.ip("link add blue up type vrf table 10")
    refusal = server.attach("--mode tc", "blue", check=False)
    assert refusal.returncode == 1 and "no hook" in refusal.stderr


@pytest.mark.parametrize("mode", ["native", "tc", "none"])
def test_a_member_of_a_vrf_answers(network, server, client, mode):
    network.connect(server, client)
    server.ip("link add blue up type vrf table 10", "link set eth0 master blue")
    start_link(server, client)
    client.ip(f"route add {SERVER_GLOBAL} dev eth0")
    server.attach(f"--mode {mode} --multicast-delay 0 --icmp4")
    path = "control" if mode == "none" else "xdp"

    with server.answering({path: 3}):
        assert client.ask("name") == NAME
        assert client.ask("ipv4", SERVER_GLOBAL, f"-I {CLIENT}%eth0") == SERVER_IPV4
        assert NAME in client.run(f"nixdp query {SERVER_IPV4}").stdout
    with server.answering({"control": 2}):
        assert client.ask("ipv6-linklocal", options="-N subject-name=web1") == SERVER
        assert client.ask("name", "ff02::1%eth0") == NAME


def test_an_address_in_another_vrf_is_not_answered_for(server, client, veth, fast_mode):
    hidden = "2001:db8:2::1"
    server.ip("link add blue up type vrf table 10", "link add inner master blue type dummy")
    server.bring_up("inner", hidden)
    client.ip(f"route add {hidden} via {SERVER} dev eth0")
    server.attach(f"--mode {fast_mode}")
    assert client.run(f"ping -c 1 -W 0.2 {hidden}", check=False).returncode == 1
    assert client.is_ignored("name", hidden)
    assert client.ask("name") == NAME
