# SPDX-License-Identifier: MIT
"""No reply ties a temporary address to anything else about the node."""

import re
from ipaddress import ip_address

import pytest

from lib.frames import ALL_NODES, IPV4, IPV6, NAME, NOOP, A, C, G, L, address_list
from lib.instance import pids, stopped
from lib.responder import By
from lib.wait import wait_for

PUBLIC = "2001:db8::1"
EVERYTHING = A | C | G | L


@pytest.fixture
def temporary(ports):
    ports[0].add_address("192.0.2.1/24")
    return ports[0].add_temporary_address(PUBLIC)


@pytest.mark.parametrize("choice", ["hide", "answer"])
def test_a_temporary_address_is_never_listed_with_others(responder, probe, temporary, choice):
    responder.attach("--privacy-addresses", choice)
    for subject, by in (PUBLIC, By.XDP), ("web1", By.CONTROL):
        responder.answers(probe.query(IPV6, subject, flags=EVERYTHING),
                          address_list("fe80::1", PUBLIC, "::ffff:192.0.2.1"), flags=EVERYTHING,
                          by=by)


def test_queries_that_involve_one_get_silence_by_default(responder, probe, temporary):
    responder.attach()
    for qtype in NOOP, NAME, IPV6, IPV4, 77:
        responder.ignores(probe.query(qtype, dst=temporary, flags=G), "private_address", By.EITHER)
    for query in (probe.query(IPV6, temporary), probe.query(NAME, temporary, dst=ALL_NODES),
                  probe.query(NAME, "web1", dst=temporary),
                  probe.query(NAME, PUBLIC, dst=temporary),
                  probe.query(NOOP, dst=temporary, src="2001:db8::2")):
        responder.ignores(query, "private_address", By.EITHER)


def test_answer_lets_it_confirm_itself_alone(responder, probe, temporary):
    responder.attach("--privacy-addresses", "answer")
    responder.answers(probe.query(NOOP, dst=temporary), by=By.EITHER)
    responder.answers(probe.query(IPV6, dst=temporary, flags=EVERYTHING), address_list(temporary),
                      flags=EVERYTHING, by=By.EITHER)
    responder.answers(probe.query(IPV6, dst=temporary, flags=L), flags=L, by=By.EITHER)


def test_answer_still_links_it_to_nothing(responder, probe, temporary):
    second = responder.port.add_temporary_address("2001:db8:1::1")
    responder.attach("--privacy-addresses", "answer")
    for qtype, subject, dst in ((NAME, temporary, temporary), (IPV4, temporary, temporary),
                                (IPV6, PUBLIC, temporary), (IPV6, "web1", temporary),
                                (IPV6, second, temporary), (IPV6, temporary, PUBLIC),
                                (IPV6, temporary, ALL_NODES)):
        responder.ignores(probe.query(qtype, subject, dst=dst, flags=G), "private_address",
                          By.EITHER)


def test_it_is_never_chosen_as_a_source(responder, probe, temporary):
    probe.port.add_address("2001:db8::2/64")
    assert temporary in responder.host.ip("route get 2001:db8::2"), "the kernel should prefer it"
    responder.attach("--allow", "2001:db8::/64", "--privacy-addresses", "answer")
    responder.answers(probe.query(NOOP, src="2001:db8::2", dst=ALL_NODES), src=PUBLIC,
                      by=By.CONTROL)


def test_one_that_appears_later_is_hidden_too(responder, probe):
    responder.attach()
    temporary = responder.port.add_temporary_address(PUBLIC)
    responder.wait_until_listed(temporary)
    responder.wait_until_listed(PUBLIC)
    responder.answers(probe.query(IPV6, flags=G), address_list(PUBLIC), flags=G)
    responder.ignores(probe.query(NOOP, dst=temporary), "private_address", By.EITHER)


def group_of(address):
    return str(ip_address("ff02::1:ff00:0") + int(ip_address(address)) % 2**24)


@pytest.mark.parametrize("choice", ["hide", "answer"])
def test_its_solicited_node_group_gets_silence(responder, probe, temporary, choice):
    responder.attach("--privacy-addresses", choice)
    for qtype in NOOP, NAME:
        responder.ignores(probe.query(qtype, dst=group_of(temporary)), "private_address")
    responder.answers(probe.query(NOOP, dst=group_of(PUBLIC)), src="fe80::1", by=By.CONTROL)


@pytest.mark.parametrize("state", ["tentative", "optimistic", "deprecated"])
def test_it_is_private_in_every_state(responder, probe, state):
    host = responder.host
    responder.attach()
    if state != "deprecated":
        for key, value in ("accept_dad", 1), ("dad_transmits", 1000):
            host.sysctl(f"net/ipv6/conf/eth0/{key}", value)
        host.sysctl("net/ipv6/conf/eth0/use_tempaddr", 2)
        host.sysctl("net/ipv6/conf/eth0/optimistic_dad", int(state == "optimistic"))
        host.ip(f"address add {PUBLIC}/64 dev eth0 mngtmpaddr"
                + " optimistic" * (state == "optimistic"))
    else:
        responder.port.add_temporary_address(PUBLIC)
        host.ip(f"address change {PUBLIC}/64 dev eth0 mngtmpaddr nodad preferred_lft 0")
    listing = wait_for(lambda: host.ip(f"address show dev eth0 temporary {state}"), state)
    temporary = re.search(r"inet6 (\S+)/", listing)[1]
    wait_for(lambda: group_of(temporary) in responder.port.groups(), "its group")
    for subject in group_of(temporary), "web1", "fe80::1":
        responder.ignores(probe.query(NAME, subject, dst=group_of(temporary)), "private_address")
    assert probe.replies_to(probe.query(NAME, dst=temporary), probe.query(NAME, temporary),
                            probe.query(NAME, "web1", dst=temporary),
                            probe.query(NAME, temporary, dst=ALL_NODES)) == []


def test_a_query_that_waits_while_it_is_deleted_gets_silence(responder, probe, temporary):
    responder.attach()
    with responder.expecting({"name.private_address": 1}, By.CONTROL), \
            stopped(pids(responder.host)["worker"]):
        probe.send(probe.query(NAME, dst=group_of(temporary)))
        wait_for(responder.host.queries_seen_by_stack)
        responder.host.ip(f"address delete {PUBLIC}/64 dev eth0")
    assert probe.replies_to() == []
