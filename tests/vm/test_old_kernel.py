# SPDX-License-Identifier: MIT
"""The static file on Debian 11's Linux 5.10, which can't run the fast path."""

import contextlib
import json

import pytest

from guest import OLD_KERNEL, Guest
from network import (CLIENT, NAME, SERVER, SERVER_GLOBAL, SERVER_IPV4, Network, assert_answers,
                     start_link)

pytestmark = pytest.mark.xdist_group(OLD_KERNEL)

REASON = "this kernel's BPF has no atomic compare-and-swap"


@contextlib.contextmanager
def boot():
    with Guest(OLD_KERNEL, nics=["virtio-net-pci"] * 2) as running:
        assert running.run("uname -r").stdout.startswith(f"{OLD_KERNEL}.")
        running.run("mount --bind /build/nixdp-static /build/nixdp")
        yield running


@pytest.fixture(scope="module")
def guest():
    with boot() as running:
        yield running


@pytest.fixture
def new_guest():
    with boot() as running:
        yield running


def test_a_bare_attach_answers_and_says_why_not_in_the_kernel(guest, server, client):
    """A newer kernel would give this NIC native XDP."""
    guest.run("""
        modprobe virtio_net
        ip link set eth0 netns server
        ip link set eth1 netns client name eth0""")
    start_link(server, client)
    attached = server.run("nixdp attach eth0")
    assert "answering in none mode" in attached.stdout and REASON in attached.stdout
    assert attached.stderr == ""
    assert client.ask("name") == "guest"
    status = server.status()
    assert (status["health"], status["warnings"]) == ("ok", []) and REASON in status["mode_reason"]

    server.run("nixdp detach eth0")
    server.assert_nothing_attached()
    assert client.is_ignored("name")
    guest.run("rmmod virtio_net")


def test_check_foresees_the_mode(server, veth):
    output = server.run("nixdp attach --check eth0").stdout
    assert "would answer in none mode" in output and REASON in output


def test_an_explicit_mode_fails_with_the_reason(server, veth, fast_mode):
    result = server.attach(f"--mode {fast_mode}", check=False)
    assert result.returncode == 1 and REASON in result.stderr and "--mode none" in result.stderr
    server.assert_nothing_attached()


def test_it_asks_scans_and_resolves(server, client, veth):
    client.bring_up("eth0", "2001:db8::2")
    server.attach("--icmp4 --multicast-delay 0")
    assert NAME in client.run(f"nixdp query {SERVER}%eth0").stdout
    assert NAME in client.run(f"nixdp query {SERVER_IPV4}").stdout
    scan = client.run("nixdp scan --json --ipv4 eth0")
    assert scan.stderr == ""
    assert [(each["name"], each["seen_ipv6"] + each["seen_ipv4"])
            for each in json.loads(scan.stdout)] == [(NAME, [SERVER_GLOBAL, SERVER, SERVER_IPV4])]
    assert client.run("nixdp resolve web1").stdout == f"{SERVER_GLOBAL}\n"


def test_a_set_follows_links_reloads_and_recovers_from_a_kill(network, server, client):
    server.attach(interface="--all")
    network.connect(server, client)
    start_link(server, client)
    server.run("nixdp reload")
    server.wait_until(lambda: server.run("nixdp status --check", check=False).returncode, 0)
    assert_answers(server, client, "control")

    server.kill_responder()
    server.attach(interface="--all")
    assert_answers(server, client, "control")


def test_namespaces_are_told_apart_without_their_cookies(new_guest):
    """The kernel gives a new namespace the inode of one that is gone.

    It takes the lowest number that is free, and frees those of a namespace a while after its end.
    So no other test's namespace may be on its way out, and a wrong one must not stay.
    """
    guest = new_guest

    def run(node, command):
        """With the namespace's own /sys, by which nixdp knows one link from a later one."""
        return guest.run(f"ip netns exec {node.name} {command}").stdout

    def inode(node):
        return run(node, "readlink /proc/self/ns/net")

    def add_link(node):
        node.ip("link add eth0 index 7 type veth peer name eth1", "link set eth1 up")
        node.bring_up("eth0", SERVER)
        node.bring_up("eth1", CLIENT)
        node.echo(f"{SERVER}%eth1")

    def serve(node):
        run(node, f"nixdp attach eth0 --name {node.name}")

    with Network(guest) as network:
        nodes = network.node("first"), network.node("second")
        for node in nodes:
            add_link(node)
            serve(node)
        assert [node.ask("name", f"{SERVER}%eth1") for node in nodes] == ["first", "second"]
        gone = set(map(inode, nodes))

    with Network(guest) as network:
        for _ in range(50):
            network.close()
            guest.run("sleep 1")
            if inode(later := network.node("later")) in gone:
                break
        assert inode(later) in gone
        add_link(later)
        assert json.loads(run(later, "nixdp status --json")) == []
        serve(later)
        assert later.counters() == {}
        assert later.ask("name", f"{SERVER}%eth1") == later.name
