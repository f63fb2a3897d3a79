# SPDX-License-Identifier: MIT
"""What --dialect changes, and what it must not. test_multicast.py has the delays."""

import pytest

from lib.frames import (IPV4, IPV6, NAME, NOOP, QTYPES, REFUSED, UNKNOWN_QTYPE, C, G, L, T,
                        address_list, dns_name, parse_address_list, ttl)
from lib.responder import By
from lib.wait import wait_for

DRAFTS = ["draft-11", "draft-09"]
FOREVER = 2 ** 31 - 1
LIFETIME = 1000
COMPRESSED = 1


@pytest.fixture
def leased(ports):
    ports[0].add_address(*(f"{address} valid_lft {LIFETIME} preferred_lft 300"
                           for address in ("2001:db8::1/64", "192.0.2.1/24")))


@pytest.mark.parametrize("dialect", ["rfc4620", "draft-11"])
def test_later_dialects_have_zero_ttls_and_no_qtype_1(responder, probe, leased, dialect):
    responder.attach("--dialect", dialect)
    responder.answers(probe.query(NAME, "2001:db8::1"), ttl(0) + dns_name("web1"))
    responder.answers(probe.query(IPV6, flags=G), address_list("2001:db8::1"), flags=G)
    responder.answers(probe.query(IPV4), address_list("192.0.2.1"))
    responder.answers(probe.query(QTYPES, None), code=UNKNOWN_QTYPE, by=By.EITHER)


def test_draft_09_lists_its_qtypes(responder, probe):
    """One word is shorter than any compressed form, so the offer is declined."""
    responder.attach("--dialect", "draft-09")
    for flags in 0, COMPRESSED:
        responder.answers(probe.query(QTYPES, None, flags=flags), b"\0\0\0\x1f", by=By.CONTROL)
    responder.attach("--dialect", "draft-09", "--qtypes", "qtypes,name")
    responder.answers(probe.query(QTYPES, None), b"\0\0\0\x0f", by=By.CONTROL)


def test_draft_09_caps_an_infinite_lifetime(responder, probe):
    responder.attach("--dialect", "draft-09")
    responder.answers(probe.query(NAME), ttl(FOREVER) + dns_name("web1"), flags=T)
    responder.answers(probe.query(IPV6, flags=L), ttl(FOREVER) + address_list("fe80::1")[4:],
                      flags=L)


def test_draft_09_gives_a_name_subject_no_ttl(responder, probe):
    responder.attach("--dialect", "draft-09")
    responder.answers(probe.query(NAME, "web1", flags=T), ttl(0) + dns_name("web1"), by=By.CONTROL)


def test_draft_09_counts_lifetimes_down(responder, probe, leased):
    def ttls():
        name = responder.ask(probe.query(NAME, "2001:db8::1"), By.CONTROL)
        assert (name.flags, name.data[4:]) == (T, dns_name("web1"))
        ((ipv6, ipv6_ttl),
         ) = parse_address_list(responder.ask(probe.query(IPV6, flags=G), By.CONTROL).data, 16)
        ((ipv4, ipv4_ttl),) = parse_address_list(responder.ask(probe.query(IPV4), By.CONTROL).data,
                                                 4)
        assert (ipv6, ipv4) == ("2001:db8::1", "192.0.2.1")
        return int.from_bytes(name.data[:4], "big"), ipv6_ttl, ipv4_ttl

    responder.attach("--dialect", "draft-09")
    first = ttls()
    assert all(LIFETIME - 100 < seconds <= LIFETIME for seconds in first)
    wait_for(lambda: all(now < then for now, then in zip(ttls(), first)), "the TTLs to fall")

    responder.host.ip("address change 2001:db8::1/64 dev eth0 valid_lft 5000 preferred_lft 300")
    wait_for(lambda: LIFETIME < ttls()[1] <= 5000, "the renewal to show")


@pytest.mark.parametrize("dialect", DRAFTS)
def test_the_drafts_do_not_map_our_own_ipv4(responder, probe, dual_stack, dialect):
    responder.attach("--dialect", dialect)
    responder.answers(probe.query(IPV6, flags=C), flags=C)


@pytest.mark.parametrize("dialect", DRAFTS)
def test_the_safe_defaults_hold_in_the_drafts(responder, probe, dual_stack, dialect):
    temporary = responder.port.add_temporary_address("2001:db8:1::1")
    responder.attach("--dialect", dialect)
    responder.answers(probe.query(NAME, src="2001:db8::2", dst="2001:db8::1"), code=REFUSED)
    responder.ignores(probe.query(NOOP, dst=temporary), "private_address", By.EITHER)
    reply = responder.ask(probe.query(IPV6, flags=G), By.EITHER)
    assert set(dict(parse_address_list(reply.data, 16))) == {"2001:db8::1", "2001:db8:1::1"}
