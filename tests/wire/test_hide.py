# SPDX-License-Identifier: MIT
"""--hide: the addresses of some links stay out of replies on the others."""

import pytest

from lib.frames import A, G, IPV4, IPV6, NAME, NOOP, address_list, dns_name, ttl
from lib.probe import Probe
from lib.responder import By, Responder
from lib.wait import wait_until_equal

HIDDEN6, HIDDEN4 = "2001:db8:d::1", "172.17.0.1"


@pytest.fixture
def docker(lab, server, dual_stack):
    """A probe in a container, behind the server's docker0."""
    ours, theirs = lab.connect(server, lab.host("container"), ("docker0", "eth0"))
    ours.add_address(f"{HIDDEN6}/64", f"{HIDDEN4}/16")
    return Probe(theirs, ours)


def assert_lists(responder, ipv6, ipv4):
    for qtype, flags, addresses in (IPV6, A | G, ipv6), (IPV4, A, ipv4):
        responder.answers(responder.probe.query(qtype, flags=flags), address_list(*addresses),
                          flags=flags)


def test_they_are_no_list_entry_subject_or_destination(responder, probe, docker):
    responder.attach("--hide", "docker*", "--icmp4")
    assert responder.status()["policy"]["hide"] == ["docker*"]
    assert_lists(responder, ["2001:db8::1"], ["192.0.2.1"])
    for subject in HIDDEN6, HIDDEN4:
        responder.ignores(probe.query(NAME, subject), "foreign_subject")
    responder.ignores(probe.query(NOOP, dst=HIDDEN6), "bad_destination")
    responder.ignores(probe.domain_request("192.0.2.2", HIDDEN4), "bad_destination")


def test_an_alternative_name_hides_as_soon_as_it_is_given(server, responder, probe, docker):
    responder.attach("--hide", "secret")
    server.ip("link property add dev docker0 altname secret")
    wait_until_equal(lambda: probe.ask(probe.query(IPV4, flags=A)).data, address_list("192.0.2.1"))


def test_on_their_own_link_they_count(docker, mode):
    responder = Responder(docker, mode)
    responder.attach("--hide", "docker*")
    assert_lists(responder, ["2001:db8::1", HIDDEN6], ["192.0.2.1", HIDDEN4])
    responder.answers(docker.query(NAME, dst=HIDDEN6), ttl() + dns_name("web1"))


def test_they_are_no_source_of_a_reply_and_their_subnet_has_no_anycast(server, probe, docker):
    server.sysctl("net/ipv6/conf/all/forwarding", 1)
    server.ip("address delete 2001:db8::1/64 dev eth0", "route add 2001:db8::/64 dev eth0")
    responder = Responder(probe, "tc")
    to_all = probe.query(NOOP, src="2001:db8::2", dst="ff02::1")
    anycast = probe.query(NOOP, dst="2001:db8:d::")
    responder.attach("--allow", "2001:db8::/64")
    responder.answers(to_all, by=By.CONTROL, src=HIDDEN6)
    responder.answers(anycast, by=By.CONTROL, src="fe80::1")
    responder.attach("--allow", "2001:db8::/64", "--hide", "docker0")
    responder.answers(to_all, by=By.CONTROL, src="fe80::1")
    responder.ignores(anycast, "bad_destination")


def test_links_that_come_later_and_alternative_names_are_hidden_too(lab, server, responder):
    server.ip("link add br7 up type bridge", "link property add dev br7 altname storage",
              "address add 10.7.0.1/24 dev br7")
    server.path("/etc/nixdp.conf").write_text("hide = storage\n")
    responder.attach("--hide", "veth*")
    lab.spare_link(server, "veth1", "10.1.0.1/24")
    lab.spare_link(server, "wan0", "198.51.100.1/24")
    responder.status()
    assert_lists(responder, [], ["198.51.100.1"])
