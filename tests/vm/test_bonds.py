# SPDX-License-Identifier: MIT
"""Bonds.

    server bond0 { eth0 ---- eth0 } bond0 client
                 { eth1 ---- eth1 }
"""

import pytest

from network import NAME, SERVER, assert_answers, start_link, start_vlan

PORTS = ("eth0", "eth1")


@pytest.fixture
def bond(network, server, client):
    def make(policy):
        for port in PORTS:
            network.connect(server, client, port)
        for node in server, client:
            node.ip(f"link add bond0 type bond mode {policy} miimon 10",
                    *(f"link set {port} master bond0" for port in PORTS))
        start_link(server, client, "bond0")

    return make


@pytest.mark.parametrize("policy", ["active-backup", "balance-xor"])
def test_a_bond_answers_from_xdp_and_outlives_a_port(server, client, bond, policy, fast_mode):
    bond(policy)
    server.attach(f"--mode {fast_mode}", "bond0")
    assert_answers(server, client, "xdp", "bond0")

    server.ip("link set eth0 down")
    for node in server, client:
        node.wait_until(lambda: node.link()["linkinfo"]["info_slave_data"]["mii_status"], "DOWN")
    assert_answers(server, client, "xdp", "bond0")
    server.run("nixdp detach bond0")
    server.assert_nothing_attached("bond0")


def test_auto_uses_tc_over_veth_ports_and_on_a_vlan_above(server, client, bond):
    bond("active-backup")
    server.ip("link add link bond0 name vlan10 type vlan id 10")
    start_vlan(server, client, "bond0")
    assert "in tc mode" in server.attach(interface="bond0").stdout
    assert "veth" in server.status("bond0")["mode_reason"]
    assert client.is_ignored("name", f"{SERVER}%vlan10")
    server.attach(interface="vlan10", name="tagged")
    assert_answers(server, client, "xdp", "bond0")
    with server.answering({"xdp": 1}, "vlan10"):
        assert client.ask("name", f"{SERVER}%vlan10") == "tagged"


def test_generic_xdp_pauses_under_a_vlan_whatever_the_ports_do(cards, server, client):
    """It runs after the kernel has taken the tag off at the port."""
    server.ip("link add bond0 type bond mode active-backup", "link set eth0 master bond0",
              "link add link bond0 name vlan10 type vlan id 10")
    server.attach("--mode generic", "bond0")
    assert server.status("bond0")["fast_path"] == "paused"


def test_a_port_is_refused(server, bond):
    bond("active-backup")
    result = server.attach(check=False)
    assert result.returncode == 1
    assert "eth0 is a port of bond0; attach bond0 instead" in result.stderr
    server.ip("link add br0 up type bridge", "link set bond0 master br0")
    assert "attach br0 instead" in server.attach(check=False).stderr
    assert "ask on br0 instead" in server.run("nixdp scan eth0", check=False).stderr
    server.assert_nothing_attached()


def test_the_fast_path_pauses_while_the_interface_is_a_port(server, client, veth):
    server.attach("--mode generic")
    server.ip("link add bond0 type bond mode active-backup", "link set eth0 down",
              "link set eth0 master bond0")
    server.bring_up("bond0", SERVER)
    server.wait_until(lambda: server.status()["fast_path"], "paused")
    client.echo()
    assert client.is_ignored("name")

    server.ip("link delete bond0")
    server.bring_up("eth0", SERVER)
    server.wait_until(lambda: server.status()["fast_path"], "active")
    client.echo()
    with server.answering({"xdp": 1}):
        assert client.ask("name") == NAME
