# SPDX-License-Identifier: MIT
"""VLANs. As is usual, a VLAN shares its parent's MAC and link-local address.

    server vlan10 (fe80::1) .... vlan10 client
           eth0   (fe80::1) ---- eth0
"""

import itertools

import pytest

from network import NAME, SERVER, SERVER_GLOBAL, assert_answers, start_link, start_vlan

ADD_VLAN = "link add link eth0 name vlan10 type vlan id 10"
ON_VLAN = f"{SERVER}%vlan10"


@pytest.fixture
def tenant(network):
    return network.node("tenant")


def assert_vlan_is_left_alone(server, owner, client):
    """With either offload on, a veth carries the tag beside the frame, where XDP can't see it."""
    for receive, send in itertools.product(("on", "off"), repeat=2):
        server.run(f"ethtool --features eth0 rxvlan {receive}")
        client.run(f"ethtool --features eth0 txvlan {send}")
        arrived = owner.snmp6("Icmp6InType139", "vlan10")
        before = server.counters()
        assert client.is_ignored("name", ON_VLAN), (receive, send)
        assert owner.snmp6("Icmp6InType139", "vlan10") == arrived + 1, (receive, send)
        assert not any(key.endswith(".answered") for key in server.counters() - before)
        assert client.ask("name") == NAME


def wait_for_fast_path(server, state):
    server.wait_until(lambda: server.status()["fast_path"], state)


def test_a_vlan_made_before_attach(server, client, veth, xdp_mode):
    server.ip(ADD_VLAN)
    start_vlan(server, client)
    server.attach(f"--mode {xdp_mode}")
    assert_vlan_is_left_alone(server, server, client)


def test_at_tc_a_vlan_needs_no_pause(server, client, veth):
    server.attach()
    server.ip(ADD_VLAN)
    start_vlan(server, client)
    assert_vlan_is_left_alone(server, server, client)
    assert server.status()["fast_path"] == "active"
    assert_answers(server, client, "xdp")


def test_a_vlan_made_after_attach_pauses_the_fast_path_until_it_goes(server, client, veth,
                                                                     xdp_mode):
    server.attach(f"--mode {xdp_mode}")
    server.ip(ADD_VLAN)
    start_vlan(server, client)
    wait_for_fast_path(server, "paused")
    assert any("VLAN" in warning for warning in server.status()["warnings"])
    assert_vlan_is_left_alone(server, server, client)

    server.ip("link delete vlan10")
    wait_for_fast_path(server, "active")
    assert_answers(server, client, "xdp")


def test_a_vlan_moved_to_another_namespace_after_attach(server, client, tenant, veth, xdp_mode):
    server.attach(f"--mode {xdp_mode}")
    server.ip(ADD_VLAN, "link set vlan10 netns tenant")
    start_vlan(tenant, client)
    wait_for_fast_path(server, "paused")
    assert_vlan_is_left_alone(server, tenant, client)
    server.attach(f"--mode {xdp_mode}")
    assert_vlan_is_left_alone(server, tenant, client)


def test_a_vlan_moved_to_another_namespace_before_attach(server, client, tenant, veth, xdp_mode):
    server.ip(ADD_VLAN, "link set vlan10 netns tenant")
    start_vlan(tenant, client)
    server.attach(f"--mode {xdp_mode}")
    assert_vlan_is_left_alone(server, tenant, client)


def test_the_pause_holds_while_a_vlan_moves(server, client, tenant, veth):
    server.ip(ADD_VLAN)
    server.attach("--mode generic")
    states = server.run("ip link set vlan10 netns tenant", *["nixdp status --json"] * 10).stdout
    assert states.count('"paused"') == 10


def test_a_vlan_made_in_another_namespace_pauses_until_it_goes(server, client, tenant, veth):
    server.attach("--mode generic")
    server.ip("link add link eth0 name vlan10 netns tenant type vlan id 10")
    start_vlan(tenant, client)
    wait_for_fast_path(server, "paused")
    assert_vlan_is_left_alone(server, tenant, client)
    tenant.ip("link delete vlan10")
    wait_for_fast_path(server, "active")
    assert_answers(server, client, "xdp")


def test_a_vlan_in_a_namespace_that_only_a_process_holds(guest, server, veth):
    pid = guest.run("unshare --net sleep 600 >/dev/null 2>&1 & echo $!").stdout.strip()
    try:
        guest.wait_for(f"grep -q sleep /proc/{pid}/comm")
        server.ip(f"link add link eth0 name vlan10 netns {pid} type vlan id 10")
        server.attach("--mode generic")
        assert server.status()["fast_path"] == "paused"
    finally:
        guest.run(f"kill {pid}")
    wait_for_fast_path(server, "active")


def test_vlans_on_other_links_pause_nothing(server, client, tenant, veth):
    """One stands on another link of the server's, and one on a stranger with eth0's index."""
    server.ip("link add other type veth", "link add link other name a netns tenant type vlan id 10")
    tenant.ip(f"link add twin index {server.link()['ifindex']} type veth",
              "link add link twin name b netns client type vlan id 10")
    server.attach("--mode generic")
    assert_answers(server, client, "xdp")


def test_a_vlan_device_answers_for_itself(network, server, client):
    network.connect(server, client)
    for node in server, client:
        node.ip("link set eth0 up", ADD_VLAN)
    start_link(server, client, "vlan10")
    server.attach(interface="vlan10")
    assert server.status("vlan10")["mode"] == "tc"
    assert_answers(server, client, "xdp", "vlan10")
    server.attach("--mode generic", "vlan10")
    assert_answers(server, client, "xdp", "vlan10")

    server.ip("link set vlan10 type vlan reorder_hdr off")
    server.wait_until(lambda: server.status("vlan10")["fast_path"], "paused")
    assert "reorder_hdr" in server.status("vlan10")["warnings"][0]
    assert client.ask("name", ON_VLAN) == NAME


def test_priority_tags_are_the_parents_until_vlan_0_has_a_device(server, client, veth):
    client.ip("link add link eth0 name vlan0 type vlan id 0")
    client.bring_up("vlan0", "fe80::3")
    client.ip(f"neighbour add {SERVER} lladdr {server.link()['address']} dev vlan0")
    server.attach()
    with server.answering({"xdp": 1}):
        assert client.is_ignored("name", f"{SERVER}%vlan0"), "an untagged reply goes to eth0"

    server.ip("link add link eth0 name vlan0 type vlan id 0")
    server.bring_up("vlan0", SERVER)
    server.attach(interface="vlan0", name="tagged")
    assert client.ask("name", f"{SERVER}%vlan0") == "tagged"
    with server.answering({"xdp": 1}):
        assert client.ask("name") == NAME


def test_parent_and_vlan_each_give_their_own_answer(server, client, veth, fast_mode):
    server.ip(ADD_VLAN, "address add 2001:db8:10::1/64 dev vlan10")
    start_vlan(server, client)
    server.attach(f"--mode {fast_mode}")
    server.attach(interface="vlan10", name="tagged")
    assert (client.ask("name"), client.ask("ipv6-global")) == (NAME, SERVER_GLOBAL)
    with server.answering({}):
        assert client.ask("name", ON_VLAN) == "tagged"
        assert client.ask("ipv6-global", ON_VLAN) == "2001:db8:10::1"
