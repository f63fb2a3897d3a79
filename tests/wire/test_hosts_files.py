# SPDX-License-Identifier: MIT
"""Hosts files as systems, container runtimes and block lists write them."""

import pytest

from lib.frames import IPV4, NAME, address_list, dns_name, ttl
from lib.probe import reply_to
from lib.wait import wait_until_equal

BOILERPLATE = {
    "macos": "127.0.0.1\tlocalhost\n255.255.255.255\tbroadcasthost\n::1 localhost\n"
             "fe80::1%lo0\tlocalhost\n",
    "block-list": "127.0.0.1 local\nfe80::1%lo0 localhost\nff00::0 ip6-localnet\n"
                  "ff02::3 ip6-allhosts\n0.0.0.0 0.0.0.0\n0.0.0.0 ads.example # seen\n"
                  "0 short.example\n127.1 shorter.example\n:: ads.example\n100:: void.example\n",
    "bsd": "::1 localhost localhost.my.domain\nfe80::9 localhost.my.domain\nfe80::9%1 localhost\n",
    "red-hat": "127.0.0.1 localhost localhost4 localhost4.localdomain4\n"
               "::1 localhost localhost6 localhost6.localdomain6\n",
    "suse": "fe00::0 ipv6-localnet\nff02::1%lo ipv6-allnodes\n",
    "kubernetes": "fe00::0\tip6-localnet\nfe00::0\tip6-mcastprefix\nfe00::1\tip6-allnodes\n"
                  "fe00::2\tip6-allrouters\n192.168.49.1\thost.minikube.internal\n",
    "docker": "192.168.65.254 host.docker.internal\n192.168.65.1 gateway.docker.internal\n"
              "fdc4:f303:9324::254 host.docker.internal\n",
    "podman": "10.88.0.1\thost.containers.internal host.docker.internal\n",
    "lima": "192.168.5.2 host.lima.internal\n",
    "cloud": "169.254.169.254 metadata.google.internal metadata  # Added by Google\n",
}
NODES = {"printer": "192.0.2.50", "nas": "192.0.2.60"}


def assert_serves_the_nodes_alone(server, probe):
    assert server.status()["proxy"]["nodes"] == len(NODES)
    for name, address in NODES.items():
        by_name, by_address = probe.query(IPV4, name), probe.query(NAME, address)
        assert probe.replies_to(by_name, by_address) == [
            reply_to(by_name, address_list(address)), reply_to(by_address, ttl() + dns_name(name))]


@pytest.mark.parametrize("system", BOILERPLATE)
def test_boilerplate_is_neither_refused_nor_a_node(server, probe, system):
    text = BOILERPLATE[system]
    server.set_hosts(text + "".join(f"{address} {name}\n" for name, address in NODES.items()))
    assert server.attach("--proxy", "/etc/hosts").stderr == ""
    assert_serves_the_nodes_alone(server, probe)
    words = {word.partition("%")[0] for line in text.splitlines()
             for word in line.partition("#")[0].split()} - {"fe80::1"}
    assert probe.replies_to(*(probe.query(NAME, word) for word in words)) == []


@pytest.mark.parametrize("alias", ["localhost", "LocalHost.localdomain.", "localhost6",
                                   "ip6-localhost", "host.docker.internal"])
def test_a_boilerplate_alias_does_not_join_two_nodes(server, probe, alias):
    server.set_hosts("".join(f"{address} {name} {alias}\n" for name, address in NODES.items()))
    server.attach("--proxy", "/etc/hosts")
    assert_serves_the_nodes_alone(server, probe)


@pytest.mark.parametrize("junk, cause", [
    ("0.0.0.0 ads.example\n" * 900_000, "larger than the limit of 16 MiB"),
    ("0.0.0.0" + " ads.example" * 2000 + "\n", "longer than the limit"),
    ("\0\n", "NUL"),
], ids=["large", "long-line", "binary"])
def test_a_hosts_file_that_cannot_be_read_gets_a_warning(server, probe, junk, cause):
    own = "127.0.1.1 web1.example.org web1\n"
    server.set_hosts(junk + own)
    for result in server.attach("--check"), server.attach(), server.nixdp("reload"):
        assert result.stderr.count("\n") == 1
        assert cause in result.stderr and "without a domain" in result.stderr
    assert cause in server.status()["warnings"][0]
    assert probe.ask(probe.query(NAME)).data == ttl() + dns_name("web1")

    server.set_hosts("")
    wait_until_equal(lambda: server.status()["warnings"], [])
    server.set_hosts(junk + own)
    wait_until_equal(lambda: [cause in each for each in server.status()["warnings"]], [True])
    assert server.attach("--name", "web1.example.org").stderr == ""
