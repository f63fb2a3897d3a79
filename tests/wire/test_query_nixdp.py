# SPDX-License-Identifier: MIT
"""`nixdp query` and `nixdp scan` against nixdp's own responder."""

import pytest

from lib.querier import LONG_TIMEOUT, addresses, query_one, scan

SERVER = "fe80::1%eth0"
LONGEST_DELAY = ("--multicast-delay", 10000)

pytestmark = pytest.mark.usefixtures("dual_stack")


@pytest.fixture
def proxy(server):
    server.path("/etc/proxied").write_text("192.0.2.50 printer.example.org\n")
    server.attach("--proxy", "/etc/proxied", "--multicast-delay", 0)


@pytest.mark.parametrize("target", [SERVER, "web1", "www.example.org"])
def test_names_and_addresses(server, client, mode, target):
    server.attach("--mode", mode, "--name", "web1.example.org", "--name", "www.example.org",
                  *LONGEST_DELAY)
    node = query_one(client, target)
    assert (node["names"], node["proxy"]) == (["web1.example.org", "www.example.org"], None)
    assert sorted(addresses(node)) == ["192.0.2.1", "2001:db8::1", "fe80::1"]


def test_a_host_finds_its_own_name(server):
    server.attach()
    assert query_one(server, "web1")["address"] == "fe80::1"


def test_scopes_and_all_interfaces(server, client):
    server.ip("address add 2001:db8:1::1/128 dev lo")
    server.attach()

    def ask(*options):
        return sorted(addresses(query_one(client, "--type", "ipv6", *options, SERVER)))
    assert ask("--scope", "link") == ["fe80::1"]
    assert ask("--scope", "compat") == ["::ffff:192.0.2.1"]
    assert ask("--scope", "global", "--all-interfaces") == ["2001:db8:1::1", "2001:db8::1"]


def test_a_global_source_is_refused_with_a_hint(server, client):
    server.attach()
    result = client.nixdp("query", *LONG_TIMEOUT, "2001:db8::1", check=False)
    assert result.returncode == 1 and "  name    (refused)" in result.stdout
    assert result.stderr.count("refuse a global source by default") == 1


def test_an_anycast_address_shows_who_answered(ports, server, client):
    server.sysctl("net/ipv6/conf/all/forwarding", 1)
    ports[0].announce("2001:db8::")
    server.attach("--allow", "2001:db8::/64")
    node = query_one(client, "2001:db8::")
    assert (node["responder"], node["names"]) == ("2001:db8::1", ["web1"])


def test_a_list_too_long_for_one_reply(ports, server, client):
    ports[0].add_address(*(f"2001:db8::1:{n}/64" for n in range(70)))
    server.attach()
    node = query_one(client, SERVER)
    assert (len(node["ipv6"]), node["truncated"]) == (61, ["ipv6"])


def test_supported_qtypes_only_in_draft_09(server, client):
    server.attach()
    result = client.nixdp("query", *LONG_TIMEOUT, "--type", "qtypes", SERVER, check=False)
    assert result.returncode == 1 and "draft 09" in result.stderr
    server.attach("--dialect", "draft-09")
    assert query_one(client, "--type", "qtypes", SERVER)["qtypes"] == [0, 1, 2, 3, 4]


def test_ttls_of_draft_09(ports, server, client):
    ports[0].add_address("2001:db8::5/64 valid_lft 3600 preferred_lft 3600")
    server.attach("--dialect", "draft-09")
    node = query_one(client, "--subject", "2001:db8::5", SERVER)
    ttls = {entry["address"]: entry["ttl"] for entry in node["ipv6"]}
    assert 3000 < ttls["2001:db8::5"] <= 3600 and 3000 < node["name_ttl"] <= 3600
    assert (ttls["fe80::1"], node["proxy"]) == (2**31 - 1, None)


def test_rfc1788(server, client):
    server.attach("--icmp4", "--name", "web1.example.org", "--name", "www.example.org")
    assert query_one(client, "192.0.2.1")["names"] == ["web1.example.org", "www.example.org"]


@pytest.mark.parametrize("target", [["printer"], ["--subject", "192.0.2.50", SERVER],
                                    ["--subject", "192.0.2.50", "ff02::1%eth0"]])
def test_a_proxied_node_is_not_mixed_up_with_its_proxy(proxy, client, target):
    node = query_one(client, *target)
    assert (node["names"], addresses(node)) == (["printer.example.org"], ["192.0.2.50"])
    assert node["proxy"] == ["web1"]
    heading, *rest = client.nixdp("query", *LONG_TIMEOUT, *target).stdout.splitlines()
    assert heading.endswith(", as a proxy (it is web1)")
    assert rest == ["  name    printer.example.org", "  ipv6    (none)", "  ipv4    192.0.2.50"]


def test_an_unknown_subject_gets_silence(proxy, client):
    result = client.nixdp("query", "--timeout", 1500, "--subject", "scanner", SERVER, check=False)
    assert result.returncode == 1 and "the subject is unknown there" in result.stderr


def test_a_scan_does_not_depend_on_delayed_replies(lab):
    mine, *others = lab.bridge([lab.host(f"node{n}") for n in range(9)])
    for number, port in enumerate(others, 1):
        port.add_address(f"192.0.2.{number}/24")
        port.host.attach(*LONGEST_DELAY)
    assert [(node["names"], node["mac"], addresses(node)) for node in scan(mine.host)] == [
        ([f"node{number}"], port.mac, [port.link_local, f"192.0.2.{number}"])
        for number, port in enumerate(others, 1)]
