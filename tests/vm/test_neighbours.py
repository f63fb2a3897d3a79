# SPDX-License-Identifier: MIT
"""The neighbour table is the whole machine's, so only a guest has one that a test may fill.

    server eth0 (fe80::1) ---- eth0 client
           eth1 (fe80::1) ---- eth1 client
"""

from features import only_if
from guest import KERNELS
from network import NAME, SERVER, start_link

pytestmark = only_if(lambda kernel: kernel == KERNELS[-1])

TABLE_SIZE = 1024  # the kernel's default
OPTIONS = "--mode none --rate-limit 0 --multicast-delay 0"


def flood(server, client, sources):
    """Returns once the worker has dealt with all of it."""
    client.run(f"/usr/bin/python3 -IS tests/vm/forge.py eth0 {sources}")
    assert client.ask("name") == NAME


def solicited(server):
    return len(server.run("ip -6 neighbour show nud incomplete").stdout.splitlines())


def ask_as_newcomer(client, interface):
    """By multicast, so that the server does not learn the address from a solicitation."""
    client.ip(f"address add fe80::22/64 dev {interface}")
    return client.ask("name", f"ff02::1%{interface}", f"-I fe80::22%{interface}")


def test_forged_sources_leave_the_table_to_the_host_and_other_links(network, server, client, veth):
    network.connect(server, client, "eth1")
    start_link(server, client, "eth1")
    server.run("sysctl net.ipv6.neigh.eth0.retrans_time_ms=600000")
    server.attach(OPTIONS, "eth0 eth1")
    flood(server, client, TABLE_SIZE + 100)
    assert 0 < solicited(server) <= TABLE_SIZE / 2
    assert ask_as_newcomer(client, "eth1") == NAME
    client.ip("address add fe80::23/64 dev eth0")
    server.echo("fe80::23%eth0")


def test_sources_that_have_failed_give_way_to_a_new_one(server, client, veth):
    """There are more of them than a link may solicit at once."""
    def solicited_by_a_flood():
        server.run("ip -6 neighbour flush dev eth0 nud incomplete")
        # A sweep is due twice a second, and the next query brings it.
        client.run(f"ping -6 -n -c 2 -i 0.6 -N name {SERVER}%eth0")
        flood(server, client, TABLE_SIZE // 2)
        client.run(f"ping -6 -n -c 2 -i 0.6 -N name {SERVER}%eth0")
        return solicited(server)

    server.run("sysctl net.ipv6.neigh.eth0.retrans_time_ms=600000")
    server.attach(OPTIONS)
    assert solicited_by_a_flood() > TABLE_SIZE / 4
    solicited_by_a_flood()
    assert ask_as_newcomer(client, "eth0") == NAME
