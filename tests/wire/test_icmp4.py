# SPDX-License-Identifier: MIT
"""RFC 1788: ICMPv4 Domain Name messages."""

import os
import signal
from pathlib import Path

import pytest
from scapy.layers.inet import ICMP, IP, IPOption_NOP
from scapy.layers.l2 import Ether
from scapy.packet import Padding, Raw

from lib import frames
from lib.frames import LONG_DOMAIN, dns_name, labels, pointer, ttl
from lib.probe import SHORTEST_FRAME, reply_to
from lib.responder import EACH_LIMIT_ALONE, By
from lib.wait import wait_for, wait_until_equal

SERVER, CLIENT = "192.0.2.1", "192.0.2.2"
FQDN = "web1.example.org"
OPTIONS = ["--icmp4", "--name", FQDN]
NAMES = ttl() + dns_name(FQDN)

pytestmark = pytest.mark.usefixtures("dual_stack")


def test_it_is_off_by_default(responder, probe):
    responder.attach("--name", FQDN)
    assert probe.replies_to(probe.domain_request(CLIENT, SERVER)) == []
    assert not [key for key in responder.host.counters() if ".domain." in key]


def test_a_request_is_answered_padded_or_not(responder, probe):
    responder.attach(*OPTIONS)
    request = probe.domain_request(CLIENT, SERVER)
    responder.answers(request, NAMES)
    responder.answers(request / Padding(b"\xa5" * (SHORTEST_FRAME - len(request))), NAMES)
    responder.answers(probe.domain_request(CLIENT, SERVER, identifier=0, sequence=0), NAMES)


def test_the_reply_comes_from_the_queried_address(lab, responder, probe):
    responder.port.add_address("192.0.2.11/24")
    lab.spare_link(responder.host, "eth1", "198.51.100.1/24")
    responder.attach(*OPTIONS)
    for dst in "192.0.2.11", "198.51.100.1":
        responder.answers(probe.domain_request(CLIENT, dst), NAMES)


def test_every_qualified_name_is_listed(responder, probe):
    responder.attach(*OPTIONS, "--name", "short", "--name", "www.example.org")
    responder.answers(probe.domain_request(CLIENT, SERVER), NAMES + dns_name("www.example.org"))


def test_many_names_are_compressed_with_offsets_from_the_type(responder, probe):
    hosts = [f"host{number}" for number in range(20)]
    responder.attach("--icmp4", "--name", ",".join(f"{host}.{LONG_DOMAIN}" for host in hosts))
    responder.answers(probe.domain_request(CLIENT, SERVER),
                      ttl() + dns_name(f"host0.{LONG_DOMAIN}")
                      + b"".join(labels(host) + pointer(18) for host in hosts[1:]), by=By.EITHER)


def test_without_a_qualified_name_the_list_is_empty(responder, probe):
    responder.attach("--icmp4")
    responder.answers(probe.domain_request(CLIENT, SERVER), ttl())


def test_names_that_do_not_fit_are_left_out(responder, probe):
    names = [f"a.{number:062}" for number in range(20)]
    responder.attach("--icmp4", "--name", ",".join(names))
    responder.answers(probe.domain_request(CLIENT, SERVER),
                      ttl() + b"".join(map(dns_name, names[:18])), by=By.EITHER)


def test_ip_options_go_to_the_control_plane(responder, probe):
    responder.attach(*OPTIONS)
    responder.answers(probe.domain_request(CLIENT, SERVER, options=[IPOption_NOP()] * 4), NAMES,
                      by=By.CONTROL)


def test_fragments_go_to_the_control_plane(responder, probe):
    """Only a request with data after its eight bytes can be cut in two."""
    responder.attach(*OPTIONS)
    request = probe.domain_request(CLIENT, SERVER, data=b"surplus!")
    message = bytes(request)[14 + 20:]
    pieces = [Ether(src=request.src, dst=request.dst)
              / IP(src=CLIENT, dst=SERVER, proto=frames.ICMP, frag=at // 8,
                   flags="" if at else "MF")
              / Raw(message[at:at + 8]) for at in (0, 8)]
    responder.answers(request, NAMES, by=By.CONTROL, pieces=pieces)


def replies_to(probe, *requests):
    """RFC 1788 has a socket of its own, so it takes a sentinel of its own."""
    sentinel = probe.domain_request(CLIENT, SERVER, options=[IPOption_NOP()] * 4)
    probe.send(*requests, sentinel)
    return list(iter(lambda: probe.collect(1)[0], reply_to(sentinel, NAMES)))


def test_broadcast_and_multicast_get_silence(responder, probe):
    responder.host.ip("address add 239.1.2.3/32 dev eth0 autojoin")
    responder.attach(*OPTIONS)
    destinations = {"192.0.2.255": "ff:ff:ff:ff:ff:ff", "255.255.255.255": "ff:ff:ff:ff:ff:ff",
                    "224.0.0.1": "01:00:5e:00:00:01", "239.1.2.3": "01:00:5e:01:02:03"}
    assert replies_to(probe, *(probe.domain_request(CLIENT, dst, mac)
                               for dst, shared in destinations.items()
                               for mac in (shared, None))) == []


def test_broken_and_misdirected_requests_get_silence(responder, probe):
    responder.attach(*OPTIONS, "--allow", "0.0.0.0/0")
    bad_header = probe.domain_request(CLIENT, SERVER)
    bad_header[IP].chksum = 1
    sound = bytes(probe.domain_request(CLIENT, SERVER))
    assert replies_to(
        probe, bad_header, *(sound[:size] for size in range(14, len(sound))),
        probe.domain_request(CLIENT, SERVER, identifier=0, sequence=0, cksum=1),
        probe.domain_request(CLIENT, SERVER, code=1),
        probe.domain_request(CLIENT, SERVER, type=frames.DOMAIN_REPLY),
        probe.domain_request(CLIENT, SERVER, mac="02:00:00:00:00:99"),
        probe.domain_request(CLIENT, "192.0.2.99"), probe.domain_request(CLIENT, "127.0.0.1"),
        *(probe.domain_request(src, SERVER)
          for src in ("0.0.0.0", "127.0.0.1", "224.0.0.1", "192.0.2.255", "255.255.255.255"))) == []


def test_only_neighbours_are_allowed_by_default(responder, probe):
    responder.host.ip(f"route add default via {CLIENT}")
    responder.attach(*OPTIONS)
    responder.answers(probe.domain_request("169.254.7.7", SERVER), NAMES)
    responder.ignores(probe.domain_request("203.0.113.2", SERVER), "denied", By.XDP)

    responder.attach(*OPTIONS, "--allow", "203.0.113.0/24", "--deny", CLIENT)
    responder.answers(probe.domain_request("203.0.113.2", SERVER), NAMES)
    responder.ignores(probe.domain_request(CLIENT, SERVER), "denied", By.XDP)


def test_a_subnet_that_is_added_later_is_allowed(responder, probe):
    responder.attach(*OPTIONS)
    responder.port.add_address("203.0.113.1/24")
    probe.port.add_address("203.0.113.2/24")
    responder.wait_until_listed("203.0.113.1")
    responder.answers(probe.domain_request("203.0.113.2", SERVER), NAMES)


def test_a_policy_too_large_for_the_fast_path_is_the_control_planes(server, ports, probe, hook):
    """With 169.254.0.0/16 and the first subnet, these make 131 separate ranges."""
    def warned():
        return any("the IPv4 policy is over" in text for text in server.status()["warnings"])

    def assert_ends_as(*outcomes):
        before = server.counters()
        probe.send(probe.domain_request("198.51.100.2", SERVER))
        probe.ask(probe.domain_request(CLIENT, SERVER))
        wait_until_equal(lambda: set(server.counters() - before), set(outcomes))

    for number in range(129):
        ports[0].add_address(f"10.0.{number}.1/32")
    server.attach(*OPTIONS, "--mode", hook)
    assert not warned()
    assert_ends_as("xdp.domain.answered", "xdp.domain.denied")
    ports[0].add_address("10.1.0.1/32")
    wait_for(warned)
    assert_ends_as("xdp.domain.passed", "control.domain.answered", "control.domain.denied")


def test_it_is_silent_where_node_name_is_refused(responder, probe):
    responder.attach(*OPTIONS, "--qtypes", "noop")
    responder.ignores(probe.domain_request(CLIENT, SERVER), "denied", By.EITHER)


@pytest.mark.parametrize("option, other, outcome", EACH_LIMIT_ALONE)
def test_the_limits_apply(responder, probe, option, other, outcome):
    responder.attach(*OPTIONS, option, 1, other, 0)
    request = probe.domain_request(CLIENT, SERVER)
    replies, seconds, outcomes = responder.count_replies([request] * 150)
    assert 100 <= replies <= 100 + seconds + 1
    assert outcomes[outcome] == 150 - replies


def test_other_icmp_never_reaches_the_control_plane(responder, probe):
    """The worker is stopped, so whatever would have woken it stays queued at its sockets."""
    def queued():
        tables = (Path(f"/proc/{responder.host.pid}/net/{name}").read_text()
                  for name in ("raw", "raw6"))
        return sum(int(line.split()[4].split(":")[1], 16) for table in tables
                   for line in table.splitlines()[1:])

    responder.attach(*OPTIONS)
    worker = responder.status()["worker_pid"]
    ipv4 = Ether(src=probe.port.mac, dst=probe.target.mac) / IP(src=CLIENT, dst=SERVER)
    others = [ipv4 / ICMP(type=kind) for kind in (0, 3, 8, 13, 36, 38, 42, 255)]
    others += [probe.frame(frames.NodeInfo(type=kind)) for kind in (1, 128, 138, 140, 255)]
    os.kill(worker, signal.SIGSTOP)
    probe.send(*others)
    wait_for(lambda: responder.host.snmp6("Icmp6InType255"), "the last of them to arrive")
    assert queued() == 0
    probe.send(probe.domain_request(CLIENT, SERVER, options=[IPOption_NOP()] * 4))
    wait_for(queued, "a request to be queued")
