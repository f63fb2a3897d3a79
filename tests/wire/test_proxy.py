# SPDX-License-Identifier: MIT
"""Answering for other nodes."""

from ipaddress import IPv4Address

import pytest

from lib.frames import (ALL_NODES, IPV4, IPV6, NAME, NOOP, REFUSED, A, C, G, L, address_list,
                        dns_name, name_groups, ttl)
from lib.responder import By
from lib.wait import TIMEOUT, wait_until_equal

NODES = """\
192.0.2.50    printer.example.org  lp
2001:db8::50  printer.example.org
fe80::50      lp
192.0.2.60    camera
"""
PRINTER = ttl() + dns_name("printer.example.org") + dns_name("lp")


@pytest.fixture
def nodes(tmp_path):
    path = tmp_path / "nodes"
    path.write_text(NODES)
    return path


def test_lines_that_share_a_name_are_one_node(responder, probe, dual_stack, nodes):
    responder.attach("--proxy", nodes)
    for subject in "printer", "LP", "printer.example.org", "192.0.2.50", "2001:db8::50", "fe80::50":
        responder.answers(probe.query(NAME, subject), PRINTER, by=By.CONTROL)
    responder.answers(probe.query(NAME, "192.0.2.60"), ttl() + dns_name("camera"), by=By.CONTROL)
    responder.ignores(probe.query(NAME, "192.0.2.70"), "foreign_subject")


@pytest.mark.parametrize("dialect", ["rfc4620", "draft-11", "draft-09"])
def test_a_proxied_node_gives_only_its_own_addresses(responder, probe, dual_stack, nodes, dialect):
    responder.attach("--proxy", nodes, "--dialect", dialect)
    responder.answers(probe.query(IPV4, "printer", flags=A), address_list("192.0.2.50"), flags=A,
                      by=By.CONTROL)
    for flags, address in (G, "2001:db8::50"), (L, "fe80::50"), (C, "::ffff:192.0.2.50"):
        responder.answers(probe.query(IPV6, "printer", flags=A | flags), address_list(address),
                          flags=A | flags, by=By.CONTROL)


def test_our_own_answers_do_not_change(responder, probe, dual_stack, nodes):
    nodes.write_text(NODES + "192.0.2.1 usurper\n192.0.2.70 web1\n")
    responder.attach("--proxy", nodes)
    responder.answers(probe.query(NAME, "192.0.2.1"), ttl() + dns_name("web1"))
    responder.answers(probe.query(IPV4, "web1", flags=A), address_list("192.0.2.1"), flags=A,
                      by=By.CONTROL)


def test_proxied_names_are_answered_on_their_groups(responder, probe, nodes):
    responder.attach("--proxy", nodes, "--multicast", "groups")
    for group in name_groups("printer") + name_groups("lp"):
        responder.answers(probe.query(NAME, "lp", dst=group), PRINTER, src="fe80::1", by=By.CONTROL)
    responder.attach("--proxy", nodes)
    responder.answers(probe.query(NAME, "192.0.2.50", dst=ALL_NODES), PRINTER, src="fe80::1",
                      by=By.CONTROL)


def test_a_proxied_address_is_not_a_destination(responder, probe, nodes):
    responder.attach("--proxy", nodes)
    assert probe.replies_to(probe.query(NOOP, dst="fe80::50"),
                            probe.query(NAME, dst="2001:db8::50")) == []


def test_policy_holds_for_proxied_nodes(responder, probe, dual_stack, nodes):
    responder.attach("--proxy", nodes)
    responder.answers(probe.query(NAME, "printer", src="2001:db8::2", dst="2001:db8::1"),
                      code=REFUSED, by=By.CONTROL)


@pytest.mark.parametrize("mode", ["native"])
def test_10000_entries(responder, probe, nodes):
    """One socket can't hold their 30,000 memberships. Proxying is the same in every mode."""
    entries = {f"node-{number}-x": str(IPv4Address("10.0.0.1") + number) for number in range(10000)}
    groups = {group for name in entries for group in name_groups(name)}
    nodes.write_text("".join(f"{address} {name}\n" for name, address in entries.items()))
    responder.attach("--proxy", nodes, timeout=10 * TIMEOUT)
    assert responder.status()["proxy"]["nodes"] == len(entries)
    wait_until_equal(lambda: len(groups - responder.port.groups()), 0, timeout=10 * TIMEOUT)
    for name in list(entries)[::1111]:
        responder.answers(probe.query(NAME, entries[name]), ttl() + dns_name(name), by=By.CONTROL)
        for group in name_groups(name):
            responder.answers(probe.query(IPV4, name, dst=group), address_list(entries[name]),
                              src="fe80::1", by=By.CONTROL)
