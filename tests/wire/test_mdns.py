# SPDX-License-Identifier: MIT
"""Asking by mDNS (RFC 6762) and DNS-SD: real stacks, firewalls, and devices that bend the rules."""

import socket
import struct
from ipaddress import ip_address

import pytest
from scapy.layers.inet import UDP

from lib.frames import labels
from lib.imitation import Forged
from lib.name_protocols import (A, AAAA, MDNS, MDNS_GROUP, PTR, SRV, UdpImitation, announcement,
                                answer, is_about, record, start_daemons, start_zeroconf,
                                stock_firewall, subject_of)
from lib.querier import (LONG_TIMEOUT, SCAN_TIMEOUT, frames_sent, link_of_hosts, scan,
                         scan_with_warnings, without_ipv6)

SERVICE_TYPES = "_services._dns-sd._udp.local"


def wire(name):
    return labels(name) + b"\0"


def names(host, *arguments):
    return [(node["name"], node["name_source"]) for node in scan(host, *SCAN_TIMEOUT, *arguments)]


def resolve(host, *arguments):
    return host.nixdp("resolve", *LONG_TIMEOUT, *arguments).stdout.strip()


def zone(*records, deliver=lambda reply: reply):
    """Announces those of the (owner, type, data) that a question asks for, and nothing more."""
    def behaviour(asked):
        found = [record(*each) for each in records if (wire(each[0]), each[1]) == subject_of(asked)]
        return [deliver(announcement(*found))] if found else []
    return behaviour


def device(name, address, **options):
    address = ip_address(address)
    return zone((address.reverse_pointer, PTR, wire(name)),
                (name, A if address.version == 4 else AAAA, address.packed), **options)


@pytest.mark.parametrize("has_ipv6", [True, False])
def test_avahi_behind_a_stock_firewall(lab, has_ipv6):
    mine, port = link_of_hosts(lab, "pi")
    if not has_ipv6:
        without_ipv6(port)
    start_daemons(mine, {port.host: ["avahi-daemon"]})
    stock_firewall(port.host)
    assert names(mine.host, *["--ipv4"][has_ipv6:]) == [("pi.local", "mdns")]
    assert resolve(mine.host, "-4", "pi.local") == "192.0.2.2"


@pytest.mark.parametrize("deliver", [lambda reply: reply, lambda reply: (reply, MDNS_GROUP)],
                         ids=["to us", "to the group"])
def test_a_device_that_replies_as_it_would_announce(lab, ports, client, deliver):
    lab.enter_context(UdpImitation(
        ports[0], MDNS, device("lamp.local", "fe80::1", deliver=deliver), [MDNS_GROUP]))
    assert names(client) == [("lamp.local", "mdns")]
    assert resolve(client, "lamp.local") == "fe80::1%eth0"


def test_such_a_reply_must_answer_what_was_asked(lab):
    """It withdraws its record, names another node, and speaks of an address that nobody has."""
    def behaviour(asked):
        return [announcement(record(ip_address(address).reverse_pointer, PTR, wire("x.local"), ttl))
                for address, ttl in (("fe80::2", 0), ("fe80::3", 10), ("fe80::99", 10))] + [
            announcement(record("x.local", AAAA, ip_address("fe80::2").packed))]
    mine, liar, _ = link_of_hosts(lab, "liar", "plain")
    peer = lab.enter_context(UdpImitation(liar, MDNS, behaviour, [MDNS_GROUP]))
    assert names(mine.host) == [(None, None)] * 2
    assert any(is_about(asked, "fe80::3") for asked in peer.asked)
    assert "found no node" in mine.host.nixdp("resolve", "-W", 600, "y.local", check=False).stderr


@pytest.mark.parametrize("sender, status", [("192.0.2.2", 0), ("198.51.100.2", 1)])
@pytest.mark.parametrize("has_id", [True, False])
def test_and_come_from_the_link(lab, sender, status, has_id):
    mine, port = link_of_hosts(lab, "lamp")
    port.add_address("198.51.100.2/32")
    mine.host.ip("route add default via 192.0.2.2")

    def behaviour(asked):
        data = ip_address("192.0.2.2").packed
        reply = answer(asked, data) if has_id else announcement(record("lamp.local", A, data))
        return [Forged(f"::ffff:{sender}", reply)] if subject_of(asked)[1] == A else []
    member = port.host.socket(socket.AF_INET, socket.SOCK_DGRAM)
    member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                      socket.inet_aton("224.0.0.251") + socket.inet_aton("192.0.2.2"))
    peer = lab.enter_context(UdpImitation(port, MDNS, behaviour))
    peer.hear_all_groups()
    assert mine.host.nixdp("resolve", *SCAN_TIMEOUT, "lamp", check=False).returncode == status
    assert peer.asked


def test_a_question_to_the_group_is_repeated_after_a_second_and_then_ever_later(ports, client):
    with frames_sent(ports[1]) as frames:
        client.nixdp("resolve", "--timeout", 6000, "nobody", check=False)
    sent = [frame for frame in frames if UDP in frame and frame[UDP].dport == MDNS
            and frame.payload.dst == MDNS_GROUP and wire("nobody.local") in bytes(frame)]
    assert 2 <= len(sent) <= 3 and MDNS not in {frame[UDP].sport for frame in sent}
    for number, (earlier, later) in enumerate(zip(sent, sent[1:])):
        assert later.time - earlier.time > 0.99 * 2**number


def test_a_port_that_another_program_holds_alone_is_reported(client):
    client.socket(socket.AF_INET6, socket.SOCK_DGRAM).bind(("::", MDNS))
    [warning] = scan_with_warnings(client)[1]
    assert "mDNS names may be missing: cannot listen to ff02::fb, port 5353" in warning


def test_our_own_avahi_goes_on_answering_and_names_nobody_else(lab):
    mine, other = link_of_hosts(lab, "plain")
    start_daemons(other, {mine.host: ["avahi-daemon"]})
    nodes, warnings = scan_with_warnings(mine.host, "--ipv4")
    assert ([node["name"] for node in nodes], warnings) == ([None], [])
    assert names(other.host) == [("asker.local", "mdns")]


# DNS-SD

@pytest.mark.parametrize("options", [[], ["--ipv4"]])
@pytest.mark.parametrize("behind_firewall", [False, True])
def test_python_zeroconf_is_named_by_its_service(lab, options, behind_firewall):
    mine, port = link_of_hosts(lab, "hub")
    start_zeroconf(port.host, "hub.local", "192.0.2.2")
    if behind_firewall:
        stock_firewall(port.host)
    [node] = scan(mine.host, *SCAN_TIMEOUT, *options)
    assert (node["name"], node["name_source"], node["ipv4_addresses"]) == (
        "hub.local", "mdns", ["192.0.2.2"])
    assert resolve(mine.host, "hub.local") == "192.0.2.2"


def test_a_service_of_another_host_names_neither(lab):
    mine, port, _ = link_of_hosts(lab, "gateway", "plain")
    start_zeroconf(port.host, "printer.local", "192.0.2.3")
    assert names(mine.host, "--ipv4") == [(None, None)] * 2


def test_the_reverse_record_wins_over_a_service(lab):
    """The plain host makes the scan ask the whole link for its services."""
    mine, port, _ = link_of_hosts(lab, "pi", "plain")
    start_daemons(mine, {port.host: ["avahi-daemon"]})
    start_zeroconf(port.host, "app.local", "192.0.2.2")
    for options in [], ["--ipv4"]:
        assert names(mine.host, *options) == [("pi.local", "mdns"), (None, None)]


@pytest.mark.parametrize("hears_unicast", [True, False])
def test_a_stack_that_adds_no_records_is_asked_for_each(lab, ports, server, client, hears_unicast):
    if not hears_unicast:
        stock_firewall(server)
    lab.enter_context(UdpImitation(ports[0], MDNS, zone(
        (SERVICE_TYPES, PTR, wire("_ipp._tcp.local")),
        ("_ipp._tcp.local", PTR, wire("Lobby._ipp._tcp.local")),
        ("Lobby._ipp._tcp.local", SRV, struct.pack("!3H", 0, 0, 631) + wire("brn01.local")),
        ("brn01.local", AAAA, ip_address("fe80::1").packed)),
        [] if hears_unicast else [MDNS_GROUP]))
    assert names(client) == [("brn01.local", "mdns")]


def test_endless_services_draw_few_questions(lab, ports, client):
    def behaviour(asked):
        name, rtype = subject_of(asked)
        if is_about(asked, "fe80::1") or rtype != PTR:
            return []
        return [announcement(record(name, PTR, wire(f"s{len(peer.asked)}-{number}.local")))
                for number in range(50)]
    peer = lab.enter_context(UdpImitation(ports[0], MDNS, behaviour, [MDNS_GROUP]))
    nodes, [warning] = scan_with_warnings(client)
    assert nodes[0]["name"] is None and "too many kinds of service" in warning
    assert 64 < len(peer.asked) <= 64 + 24 + 6
