# SPDX-License-Identifier: MIT
"""Sets of links on real drivers, and with the kinds of link that need a VM's kernel."""

import json

from features import lacks_tcx, only_if
from network import NAME, assert_answers, start_link, start_vlan


def statuses(server):
    return json.loads(server.run("nixdp status --json", check=False).stdout)


def served(server):
    return sorted(each["interface"] for each in statuses(server))


def test_a_card_gets_native_xdp_only_once_it_is_up(cards, server, client):
    server.attach(interface="'eth*'")
    assert server.status()["mode"] == "tc"
    assert "xdp" not in server.link()
    start_link(server, client)
    server.wait_for_mode("native")
    assert_answers(server, client, "xdp")
    program = server.status()["program_id"]
    server.ip("link set eth0 down")
    server.run("nixdp reload")
    assert server.status()["program_id"] == program
    server.run("nixdp detach --all")
    server.assert_nothing_attached()


def test_a_card_that_joins_a_bond_leaves_it_the_hook(cards, server, client):
    server.run("ethtool --change eth0 speed 1000 duplex full")
    server.ip("link set eth0 up")
    server.run(f"nixdp attach --all --exclude up0 --exclude eth2 --name {NAME}")
    assert server.status()["mode"] == "native"
    server.ip("link add bond0 type bond mode active-backup miimon 10", "link set eth0 down",
              "link set eth0 master bond0")
    server.wait_until(lambda: served(server), ["bond0"])
    server.bring_up("bond0", "fe80::1", "2001:db8::1", "192.0.2.1")
    client.ip("link set eth0 name bond0")
    client.bring_up("bond0", "fe80::2")
    server.wait_for_mode("native", "bond0")
    client.echo("fe80::1%bond0")
    assert_answers(server, client, "xdp", "bond0")
    client.ip("link set bond0 down", "link set bond0 name eth0")
    server.ip("link delete bond0")
    server.wait_until(lambda: served(server), ["eth0"])


def test_a_new_vlan_is_served_beside_its_parent(cards, server, client):
    start_link(server, client)
    server.run(f"nixdp attach --all --exclude up0 --exclude eth2 --name {NAME}")
    server.ip("link add link eth0 name vlan10 type vlan id 10")
    start_vlan(server, client)
    server.wait_until(lambda: served(server), ["eth0", "vlan10"])
    with server.answering({"xdp": 1}, "vlan10"):
        assert client.ask("name", "fe80::1%vlan10") == NAME
    assert not server.counters("eth0")
    assert_answers(server, client, "xdp")


@only_if(lacks_tcx)
def test_filters_share_a_program_and_a_link_that_moves_loses_its_own(network, server, client, veth):
    """This program can't tell a frame's namespace, so nothing else keeps it from answering."""
    tenant = network.node("tenant")
    network.connect(server, client, "eth1")
    start_link(server, client, "eth1")
    server.attach(interface="'eth*'")
    first, second = statuses(server)
    assert first["program_id"] == second["program_id"]
    assert second["attachment"] == "clsact"
    assert client.ask("name", "fe80::1%eth1") == NAME

    processes = f"{first['supervisor_pid']} {first['worker_pid']}"
    server.guest.run(f"kill -STOP {processes}")
    server.ip("link set eth1 netns tenant")
    tenant.bring_up("eth1", "fe80::1")
    client.echo("fe80::1%eth1")
    assert tenant.link("eth1")["ifindex"] == second["ifindex"]
    assert tenant.run("tc filter show dev eth1 ingress").stdout == ""
    assert client.is_ignored("name", "fe80::1%eth1")
    assert tenant.snmp6("Icmp6InType139", "eth1") == 1

    tenant.ip("link set eth1 netns server")
    server.guest.run(f"kill -CONT {processes}")
    server.bring_up("eth1", "fe80::1")
    server.wait_until(lambda: [(each.get("program_id"), each.get("fast_path"))
                               for each in statuses(server)], [(first["program_id"], "active")] * 2)
    client.echo("fe80::1%eth1")
    with server.answering({"xdp": 1}, "eth1"):
        assert client.ask("name", "fe80::1%eth1") == NAME
