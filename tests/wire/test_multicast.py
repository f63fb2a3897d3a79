# SPDX-License-Identifier: MIT
"""Queries to groups and to anycast addresses."""

import time

import pytest

from lib.frames import (ALL_NODES, IPV6, NAME, NOOP, UNKNOWN_QTYPE, L, address_list, dns_name,
                        name_groups, ttl)
from lib.probe import reply_to
from lib.responder import UNLIMITED, By
from lib.wait import TIMEOUT

WEB1 = ttl() + dns_name("web1")
ANYCAST = "fe80::a"

DELAY = 0.5
LONGEST_DELAY_MS = 600000
SAMPLES = 40  # a chance result of the kinds that are ruled out below has odds of 2 ** -40
QUEUE_SLOTS_PER_SOURCE = 256


def test_each_name_is_answered_on_three_groups(responder, probe):
    responder.attach("--name", "WEB1.example.org", "--name", "mail")
    groups = ["ff02::2:fff2:be5b", "ff02::2:f2be:5bb7", "ff02::2:81d1:c295", *name_groups("mail")]
    assert sorted(responder.status()["groups"]) == sorted(groups)
    for group in groups:
        responder.answers(probe.query(NAME, "web1", dst=group),
                          ttl() + dns_name("WEB1.example.org") + dns_name("mail"),
                          src="fe80::1", by=By.CONTROL)


def test_any_joined_link_scope_group_is_answered_by_default(responder, probe):
    responder.port.join_group("ff02::1234")
    responder.attach()
    for group in ALL_NODES, "ff02::1:ff00:1", "ff02::1234":
        responder.answers(probe.query(NAME, "fe80::1", dst=group), WEB1, src="fe80::1",
                          by=By.CONTROL)


def test_a_subject_equal_to_the_group_means_the_interface(responder, probe):
    responder.attach()
    responder.answers(probe.query(IPV6, dst=ALL_NODES, flags=L), address_list("fe80::1"),
                      src="fe80::1", flags=L, by=By.CONTROL)
    for subject in "db2", "fe80::99", "ff02::2":
        responder.ignores(probe.query(NAME, subject, dst=ALL_NODES), "foreign_subject")


def test_other_groups_get_silence(lab, responder, probe):
    responder.port.join_group("ff05::1234")
    lab.spare_link(responder.host, "eth1").join_group("ff02::4321")
    responder.host.ip("link set eth0 allmulticast on")
    responder.attach()
    groups = ["ff05::1234", "ff02::4321", "ff02::1234", *name_groups("db2")]
    assert probe.replies_to(*(probe.query(NOOP, dst=group) for group in groups)) == []


def test_multicast_groups_answers_only_name_groups(responder, probe):
    responder.attach("--multicast", "groups")
    responder.ignores(probe.query(NOOP, dst=ALL_NODES), "bad_destination", By.EITHER)
    for group in name_groups("web1"):
        responder.answers(probe.query(NOOP, dst=group), src="fe80::1", by=By.CONTROL)


def test_multicast_off_answers_no_group(responder, probe):
    responder.attach("--multicast", "off")
    groups = [ALL_NODES, *name_groups("web1")]
    assert probe.replies_to(*(probe.query(NOOP, dst=group) for group in groups)) == []


def test_the_source_is_selected_for_the_querier(responder, probe, dual_stack):
    responder.port.add_address("2001:db8:f::1/64", "2001:db8::3/64 preferred_lft 0")
    responder.port.add_anycast_address(ANYCAST)
    responder.attach("--allow", "2001:db8::/64")
    for dst in ALL_NODES, ANYCAST:
        responder.answers(probe.query(NOOP, dst=dst), src="fe80::1", by=By.CONTROL)
        responder.answers(probe.query(NOOP, dst=dst, src="2001:db8::2"), src="2001:db8::1",
                          by=By.CONTROL)


def test_anycast_is_answered(responder, probe, dual_stack):
    responder.attach()
    responder.port.add_anycast_address(ANYCAST)
    responder.host.sysctl("net/ipv6/conf/all/forwarding", 1)
    subnet_router = "2001:db8::"
    for anycast in ANYCAST, subnet_router:
        responder.answers(probe.query(IPV6, dst=anycast, flags=L), address_list("fe80::1"),
                          src="fe80::1", flags=L, by=By.CONTROL)
        responder.ignores(probe.query(NAME, anycast), "foreign_subject")


@pytest.mark.parametrize("dialect, dst", [
    ("rfc4620", ALL_NODES), ("draft-11", ANYCAST), ("draft-09", ANYCAST)])
def test_replies_wait_a_random_time(responder, probe, dialect, dst):
    """Load only makes replies later, so it is the lower bound and the shuffling that are tight."""
    responder.port.add_anycast_address(ANYCAST)
    responder.attach("--dialect", dialect, "--multicast-delay", int(DELAY * 1000))
    queries = [probe.query(NOOP, dst=dst) for _ in range(SAMPLES)]
    expected = [reply_to(query, src="fe80::1") for query in queries]
    frames = [bytes(query) for query in queries]
    with responder.expecting({"noop.answered": SAMPLES}, By.CONTROL):
        start = time.monotonic()
        probe.send(*frames)
        replies = probe.collect(SAMPLES)
        assert DELAY / 2 < time.monotonic() - start < DELAY + TIMEOUT / 4
    assert replies != expected
    assert sorted(replies, key=expected.index) == expected


@pytest.mark.parametrize("dialect, dst", [("rfc4620", ANYCAST), ("draft-09", "fe80::1")])
def test_other_replies_do_not_wait(responder, probe, dialect, dst):
    responder.port.add_anycast_address(ANYCAST)
    responder.attach("--dialect", dialect, "--multicast-delay", 10000)
    query = probe.query(NAME, "web1", dst=dst)
    assert probe.replies_to(query) == [reply_to(query, WEB1, src="fe80::1")]


def test_error_replies_to_a_group_wait_too(responder, probe):
    responder.attach("--multicast-delay", 1)
    responder.answers(probe.query(77, dst=ALL_NODES), code=UNKNOWN_QTYPE, src="fe80::1",
                      by=By.CONTROL)
    responder.attach("--multicast-delay", LONGEST_DELAY_MS)
    probe.replies_to(*(probe.query(77, dst=ALL_NODES) for _ in range(5)))
    assert responder.status()["queue"]["length"] > 0


@pytest.mark.parametrize("dialect, delay",
                         [("rfc4620", 10000), ("draft-11", 1000), ("draft-09", 1000)])
def test_the_default_delay_is_the_dialects(server, dialect, delay):
    server.attach("--dialect", dialect)
    assert server.status()["policy"]["multicast_delay_ms"] == delay


def test_one_source_cannot_fill_the_queue(responder, probe):
    responder.attach("--multicast-delay", LONGEST_DELAY_MS, *UNLIMITED)
    batch = [bytes(probe.query(NOOP, dst=ALL_NODES))] * 50
    for _ in range(8):
        probe.replies_to(*batch)
    waiting = responder.status()["queue"]["length"]
    assert QUEUE_SLOTS_PER_SOURCE / 2 < waiting <= QUEUE_SLOTS_PER_SOURCE
    refused = responder.host.counters()["control.noop.queue_full"]
    assert refused > 0
    probe.replies_to(*[probe.query(NOOP, src="fe80::22", dst=ALL_NODES)] * 50)
    assert responder.host.counters()["control.noop.queue_full"] == refused
