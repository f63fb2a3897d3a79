# SPDX-License-Identifier: MIT
"""What `status` and the metrics say of a link is what the wire shows."""

import json
import select
import time

import pytest

from lib.frames import ALL_NODES, NAME, NOOP, dns_name, name_groups, ttl
from lib.host import NIXDP
from lib.instance import assert_answers, pids, stopped, wait_until_served
from lib.probe import reply_to
from lib.wait import wait_for, wait_until_equal

ADDRESS = "address replace fe80::1/64 dev eth0 nodad"
NEIGHBOUR = "neighbour replace fe80::2 lladdr 02:00:00:00:00:02 dev eth0"
DISABLE = "net/ipv6/conf/eth0/disable_ipv6"
SILENCE = 0.3  # no sentinel can pass a link that answers nothing


def slow_duplicate_detection(server, _):
    server.sysctl("net/ipv6/conf/eth0/accept_dad", 1)
    server.sysctl("net/ipv6/conf/eth0/dad_transmits", 1000)
    server.ip("address flush dev eth0", "address add fe80::1/64 dev eth0")


# The words of the warning, how to cause it and how to end it.
CAUSES = {
    "down": ("the link is down", lambda server, _: server.ip("link set eth0 down"),
             lambda server, _: server.ip("link set eth0 up")),
    "carrier": ("no carrier", lambda _, client: client.ip("link set eth0 down"),
                lambda _, client: client.ip("link set eth0 up")),
    "disabled": ("disable_ipv6", lambda server, _: server.sysctl(DISABLE, 1),
                 lambda server, _: server.sysctl(DISABLE, 0)),
    "mtu": ("MTU is below 1280", lambda server, _: server.ip("link set eth0 mtu 1000"),
            lambda server, _: server.ip("link set eth0 mtu 1500")),
    "no-address": ("no IPv6 address", lambda server, _: server.ip("address flush dev eth0"),
                   lambda server, _: None),
    "tentative": ("duplicate address detection", slow_duplicate_detection,
                  lambda server, _: server.ip("address flush dev eth0")),
    "port": ("port of br0",
             lambda server, _: server.ip("link add br0 type bridge", "link set eth0 master br0"),
             lambda server, _: server.ip("link delete br0")),
}


def gauges(server):
    lines = server.nixdp("stats", "--prometheus", "eth0").stdout.splitlines()
    values = dict(line.split('{interface="eth0"} ') for line in lines if '"eth0"} ' in line)
    return tuple(int(values[f"nixdp_{name}"]) for name in ("up", "answering", "in_kernel"))


def is_answered(probe, query):
    try:
        probe.send(query)
        return probe.receive(SILENCE) is not None
    except OSError:  # the link is down at either end
        return False


@pytest.mark.parametrize("cause", CAUSES)
def test_a_link_that_answers_nothing_is_inactive(server, client, probe, mode, cause):
    words, begin, end = CAUSES[cause]
    server.attach("--mode", mode, "--multicast-delay", 0)
    usual = server.status()
    assert gauges(server) == (1, 1, int(mode != "none"))

    begin(server, client)
    status = server.status()
    assert (status["health"], status.keys()) == ("inactive", usual.keys())
    assert [words in warning for warning in status["warnings"]] == [True]
    assert (status["fast_path"], status["groups"]) == ("off" if mode == "none" else "paused", [])
    assert not is_answered(probe, probe.query(NAME))
    result = server.nixdp("status", check=False)
    assert result.returncode == 1 and "health: inactive" in result.stdout
    assert words in result.stdout and "dialect: rfc4620" in result.stdout
    assert gauges(server) == (1, 0, 0)
    assert "not answering" in server.nixdp("stats").stdout
    assert words in server.nixdp("reload").stderr

    end(server, client)
    server.ip(ADDRESS, NEIGHBOUR)
    wait_until_equal(lambda: (server.status()["warnings"], server.status()["groups"]),
                     ([], usual["groups"]))
    wait_for(lambda: is_answered(probe, probe.query(NOOP, dst=usual["groups"][0])), "an answer")
    assert gauges(server) == (1, 1, int(mode != "none"))


@pytest.mark.parametrize("cause", [cause for cause in CAUSES if cause != "port"])
def test_attach_and_check_warn_of_the_same(server, client, cause):
    words, begin, _ = CAUSES[cause]
    begin(server, client)
    assert words in server.attach("--check").stderr
    result = server.attach()
    assert result.stdout.startswith("eth0: not yet answering in tc mode") and words in result.stderr


def test_a_link_that_a_pattern_took_is_only_listed(server, probe):
    server.ip("link add eth1 type veth")
    server.nixdp("attach", "eth*")
    wait_until_served(server, "eth0", inactive=["eth1"])
    for words in ["--verbose"], ["eth1"]:
        assert "health: inactive" in server.nixdp("status", *words).stdout
    assert_answers(probe)
    server.attach(interface="eth1")
    assert server.nixdp("status", check=False).returncode == 1


def test_with_ipv4_alone_rfc_1788_is_still_an_answer(server, probe, dual_stack):
    server.attach("--icmp4", "--name", "a.example")
    server.sysctl(DISABLE, 1)
    status = server.status()
    assert (status["health"], status["fast_path"], status["groups"]) == ("ok", "active", [])
    assert "only RFC 1788" in status["warnings"][0]
    request = probe.domain_request("192.0.2.2", "192.0.2.1")
    assert probe.ask(request) == reply_to(request, ttl() + dns_name("a.example"))


def test_a_link_with_only_temporary_addresses_is_inactive(server, ports, probe):
    """The client has the public address already, so only the one derived from it is usable."""
    ports[1].add_address("2001:db8::1/64")
    for key, value in ("accept_dad", 1), ("dad_transmits", 1), ("use_tempaddr", 2):
        server.sysctl(f"net/ipv6/conf/eth0/{key}", value)
    server.ip("address add 2001:db8::1/64 dev eth0 mngtmpaddr",
              "address delete fe80::1/64 dev eth0", "route add fe80::/64 dev eth0")
    server.attach()
    wait_until_equal(lambda: (server.status()["health"], server.status()["warnings"]),
                     ("inactive", ["the link's IPv6 addresses are all temporary ones"]))
    (temporary,) = [entry["address"] for entry in server.status()["addresses"]]
    assert not is_answered(probe, probe.query(NOOP, dst=temporary))


def test_native_xdp_pauses_while_a_veths_peer_would_drop_its_replies(server, client, probe):
    client.run("ethtool", "--features", "eth0", "gro", "off")
    assert "gro on" in server.attach("--mode", "native").stderr
    assert (server.status()["fast_path"], gauges(server)) == ("paused", (1, 1, 0))
    assert_answers(probe)
    client.run("ethtool", "--features", "eth0", "gro", "on")
    assert server.status()["fast_path"] == "active"
    with server.counting({"xdp.noop.answered": 1}):
        probe.ask(probe.query(NOOP))


@pytest.mark.parametrize("offset", [-5, 100000])
def test_the_fast_path_answers_from_another_time_namespace(server, probe, offset):
    server.run("unshare", "--time", "--fork", f"--monotonic={offset}", NIXDP, "attach", "eth0")
    assert server.status()["fast_path"] == "active"
    with server.counting({"xdp.noop.answered": 1}):
        probe.ask(probe.query(NOOP))

    monitor = server.spawn(NIXDP, "monitor", "eth0", "--json")
    start = time.time()
    wait_for(lambda: probe.ask(probe.query(NOOP)) and select.select([monitor.stdout], [], [], 0)[0])
    assert start - 1 < json.loads(monitor.stdout.readline())["time"] < time.time() + 1


def test_only_the_names_that_replies_hold_are_listed(server, probe):
    names = [f"a.{number:062}" for number in range(20)]
    assert "no room for 2 of the names" in server.attach("--name", ",".join(names)).stderr
    listed = server.status()["names"]
    assert probe.ask(probe.query(NAME)).data == ttl() + b"".join(map(dns_name, listed))
    server.attach("--qtypes", "noop")
    assert server.status()["names"] == []


def test_only_the_groups_that_are_joined_are_listed(server, probe):
    server.path("/etc/proxied").write_text("192.0.2.9 printer\n")
    server.attach("--proxy", "/etc/proxied", "--multicast", "off")
    assert (server.status()["groups"], server.status()["proxy"]["groups"]) == ([], 0)
    server.attach("--proxy", "/etc/proxied", "--multicast-delay", 0)
    assert server.status()["proxy"]["groups"] == 3
    with stopped(pids(server)["supervisor"]):
        server.set_hostname("db2")
        wait_until_equal(lambda: server.status()["names"], ["db2"])
        status = server.status()
        assert status["groups"] == [] and "not joined" in status["warnings"][-1]
        assert probe.replies_to(*(probe.query(NOOP, dst=group)
                                  for group in name_groups("db2"))) == []
    wait_until_equal(lambda: set(server.status()["groups"]), set(name_groups("db2")))
    assert len(probe.replies_to(*(probe.query(NOOP, dst=group)
                                  for group in [ALL_NODES, *name_groups("db2")]))) == 4
