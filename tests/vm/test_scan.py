# SPDX-License-Identifier: MIT
"""`nixdp scan` and `nixdp resolve` over a bond, a VLAN and ipvlan."""

import json

from network import NAME, SERVER, SERVER_GLOBAL, SERVER_IPV4, start_link


def scan(node, interface):
    result = node.run(f"nixdp scan --json --ipv4 {interface}")
    assert result.stderr == ""
    return [(each["name"], each["seen_ipv6"] + each["seen_ipv4"])
            for each in json.loads(result.stdout)]


def test_a_bond_and_the_vlan_on_it_are_two_links(network, server, client):
    """Both have the same subnet, and the same MACs."""
    for port in "eth0", "eth1":
        network.connect(server, client, port)
    for node in server, client:
        node.ip("link add bond0 type bond mode balance-xor miimon 10",
                "link set eth0 master bond0", "link set eth1 master bond0")
    start_link(server, client, "bond0")
    tenant = network.node("tenant")
    server.ip("link add link bond0 name vlan10 netns tenant type vlan id 10")
    client.ip("link add link bond0 name vlan10 type vlan id 10")
    tenant.bring_up("vlan10", "fe80::77", "192.0.2.77")
    client.bring_up("vlan10", "fe80::2", "192.0.2.2")
    server.attach(interface="bond0")

    assert scan(client, "bond0") == [(NAME, [SERVER, SERVER_IPV4])]
    assert scan(client, "vlan10") == [(None, ["fe80::77", "192.0.2.77"])]
    assert client.run("nixdp resolve web1").stdout == f"{SERVER}%bond0\n"


def test_an_ipvlan_tenant_is_not_taken_for_its_host(network, server, client, veth):
    client.bring_up("eth0", "2001:db8::2")
    tenant = network.node("tenant")
    server.ip("link add link eth0 name upper netns tenant type ipvlan mode l2")
    tenant.bring_up("upper", "fe80::77", "2001:db8::77", "192.0.2.77")
    server.attach()
    assert scan(client, "eth0") == [(NAME, [SERVER_GLOBAL, SERVER, SERVER_IPV4]),
                                    (None, ["fe80::77"]), (None, ["192.0.2.77"])]
    assert client.run("nixdp resolve -4 web1").stdout == f"{SERVER_IPV4}\n"
