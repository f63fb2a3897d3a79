# SPDX-License-Identifier: MIT
"""Real drivers, on emulated cards.

    server eth0 (virtio-net) ---- QEMU's hub ---- eth0 (virtio-net) client
           eth2 (vmxnet3) ---------'
"""

from collections import namedtuple

import pytest

from network import CLIENT, NAME, SERVER, assert_answers, start_link

# On each kernel, a card whose driver has XDP, but not at MTU 9000.
Refusal = namedtuple("Refusal", "interface message")
REFUSALS = {
    "6.1": Refusal("eth0", "virtio_net: MTU too large to enable XDP"),
    "6.12": Refusal("eth2", "vmxnet3: MTU 9000 too large for XDP"),
}


@pytest.fixture(autouse=True)
def cards(guest, server, client):
    guest.run("""
        modprobe --all virtio_net vmxnet3
        ip link set eth0 netns server
        ip link set eth2 netns server
        ip link set eth1 netns client name eth0""")
    yield
    guest.run("rmmod virtio_net vmxnet3")


@pytest.fixture
def refusing_card(kernel, server):
    interface = REFUSALS[kernel].interface
    server.ip(f"link set {interface} mtu 9000")
    server.bring_up(interface, SERVER)
    return interface


def test_auto_is_native(server, client):
    start_link(server, client)
    assert "answering in native mode" in server.attach().stdout
    assert_answers(server, client, "xdp")
    client.echo(f"-s 1400 {SERVER}%eth0")


def test_the_largest_reply_comes_from_xdp(server, client):
    start_link(server, client)
    addresses = {f"2001:db8::{number:x}" for number in range(1, 62)}
    server.ip(*(f"address replace {address}/64 dev eth0" for address in addresses))
    server.attach()
    with server.answering({"xdp": 1}):
        assert set(client.ask("ipv6-global").split(", ")) == addresses


def test_swap_in_place(server, client):
    start_link(server, client)
    server.attach(name="old")
    assert client.ask("name") == "old"
    server.attach()
    assert client.ask("name") == NAME
    assert server.counters() == {"xdp.name.answered": 2}


@pytest.mark.parametrize("policy, path", [("active-backup", "xdp"), ("balance-tlb", "control")])
def test_auto_on_a_bond_is_native_if_its_policy_allows(server, client, policy, path):
    for node in server, client:
        node.ip(f"link add bond0 type bond mode {policy} miimon 10", "link set eth0 master bond0")
    start_link(server, client, "bond0")
    server.attach(interface="bond0")
    assert server.status("bond0")["mode"] == ("native" if path == "xdp" else "none")
    assert_answers(server, client, path, "bond0")


def test_a_refusal_shows_the_drivers_message(kernel, server, refusing_card):
    result = server.attach("--mode native", refusing_card, check=False)
    assert result.returncode == 1
    assert REFUSALS[kernel].message in result.stderr and "--mode" in result.stderr
    server.assert_nothing_attached(refusing_card)


def test_after_a_refusal_auto_uses_the_control_plane(kernel, server, client, refusing_card):
    client.bring_up("eth0", CLIENT)
    client.echo()
    assert REFUSALS[kernel].message in server.attach(interface=refusing_card).stdout
    assert server.status(refusing_card)["mode"] == "none"
    with server.answering({"control": 1}, refusing_card):
        assert client.ask("name") == NAME
