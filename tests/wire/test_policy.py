# SPDX-License-Identifier: MIT
"""Who may ask what, how often, and what the others are told."""

import pytest

from lib.frames import (ALL_NODES, IPV4, IPV6, NAME, NOOP, QTYPES, REFUSED, UNKNOWN_QTYPE, G,
                        dns_name, ttl)
from lib.responder import EACH_LIMIT_ALONE, UNLIMITED, By
from lib.wait import wait_for

WEB1 = ttl() + dns_name("web1")
GLOBAL = "2001:db8::2"
UNKNOWN = 77

# An address subject is answered by XDP, and a name subject by the control plane.
PATHS = [("fe80::1", By.XDP), ("web1", By.CONTROL)]


@pytest.fixture(autouse=True)
def routes(server, ports):
    """Lets the server reach every source that these tests use."""
    server.ip("route add default via fe80::2 dev eth0")
    ports[1].announce("fe80::22")


def assert_allowed(responder, src, allowed):
    for subject, by in PATHS:
        query = responder.probe.query(NAME, subject, src=src, dst="2001:db8::1")
        if allowed:
            responder.answers(query, WEB1, by=by)
        else:
            responder.answers(query, code=REFUSED, by=by)


def test_only_link_local_sources_are_allowed_by_default(responder, dual_stack):
    responder.attach()
    assert_allowed(responder, "fe80::2", True)
    for src in GLOBAL, "fd00::2", "fec0::2":
        assert_allowed(responder, src, False)


def test_the_longest_prefix_wins(responder, dual_stack):
    responder.attach("--allow", "2001:db8:1:2::/64", "--deny", "2001:db8:1::/48",
                     "--allow", "2001:db8::/32", "--deny", "fe80::22")
    for src, allowed in ((GLOBAL, True), ("2001:db8:1::2", False), ("2001:db8:1:2::2", True),
                         ("3fff::2", False), ("fe80::2", True), ("fe80::22", False)):
        assert_allowed(responder, src, allowed)


def test_deny_removes_a_default_and_wins_a_tie(responder, dual_stack):
    responder.attach("--deny", "fe80::/10", "--deny", GLOBAL, "--allow", GLOBAL)
    assert_allowed(responder, "fe80::2", False)
    assert_allowed(responder, GLOBAL, False)


def test_a_refusal_has_no_data_and_no_flags(responder, probe, dual_stack):
    responder.attach()
    for qtype in NOOP, NAME, IPV6, IPV4:
        responder.answers(probe.query(qtype, src=GLOBAL, dst="2001:db8::1", flags=0xffff),
                          code=REFUSED)


def test_an_unknown_qtype_gets_code_2(responder, probe):
    responder.attach()
    for qtype in 5, 0x100, 0xffff:
        responder.answers(probe.query(qtype, flags=0xffff), code=UNKNOWN_QTYPE)
    responder.answers(probe.query(UNKNOWN, None), code=UNKNOWN_QTYPE, by=By.EITHER)
    responder.answers(probe.query(UNKNOWN, "web1"), code=UNKNOWN_QTYPE, by=By.CONTROL)
    responder.answers(probe.query(QTYPES, None), code=UNKNOWN_QTYPE, by=By.EITHER)


def test_the_subject_is_checked_first_and_policy_last(responder, probe, dual_stack):
    responder.attach()
    stranger = {"src": GLOBAL, "dst": "2001:db8::1"}
    responder.ignores(probe.query(UNKNOWN, "fe80::99", **stranger), "foreign_subject")
    responder.ignores(probe.query(NAME, "fe80::99", **stranger), "foreign_subject")
    responder.answers(probe.query(UNKNOWN, **stranger), code=UNKNOWN_QTYPE)


def test_refuse_drop_sends_strangers_nothing(responder, probe, dual_stack):
    responder.attach("--refuse", "drop", "--qtypes", "noop,name")
    for qtype in NAME, UNKNOWN:
        for subject in "fe80::1", "web1":
            responder.ignores(probe.query(qtype, subject, src=GLOBAL), "denied", By.EITHER)
    responder.ignores(probe.query(NOOP, src=GLOBAL), "denied", By.XDP)
    responder.ignores(probe.query(NOOP, src=GLOBAL, dst=ALL_NODES), "denied", By.EITHER)
    responder.ignores(probe.query(IPV6, flags=G), "denied", By.XDP)
    responder.answers(probe.query(UNKNOWN), code=UNKNOWN_QTYPE)


def test_qtypes_that_are_not_listed_are_refused(responder, probe):
    responder.attach("--qtypes", "name,4")
    responder.answers(probe.query(NOOP), code=REFUSED)
    for subject, by in PATHS:
        responder.answers(probe.query(NAME, subject), WEB1, by=by)
        responder.answers(probe.query(IPV4, subject), by=by)
        responder.answers(probe.query(IPV6, subject, flags=G), code=REFUSED, by=by)


def test_error_replies_are_limited_to_10_a_second(responder, probe, dual_stack):
    """Both codes and both paths draw on one budget, and answers do not."""
    responder.attach()
    errors = [probe.query(qtype, subject, src=GLOBAL, dst="2001:db8::1")
              for qtype in (NAME, UNKNOWN) for subject, _ in PATHS]
    replies, seconds, outcomes = responder.count_replies(errors * 12)
    assert 10 <= replies <= 10 + 10 * seconds + 1
    assert outcomes["limited_error"] + outcomes["shed"] == 48 - replies
    responder.answers(probe.query(NAME), WEB1)
    wait_for(lambda: responder.count_replies(errors[:1])[0], "the budget to refill")


@pytest.mark.parametrize("option, other, outcome", EACH_LIMIT_ALONE)
def test_answers_are_limited_after_a_burst_of_100(responder, probe, option, other, outcome):
    responder.attach(option, 1, other, 0)
    queries = [probe.query(NAME, subject) for subject, _ in PATHS]
    replies, seconds, outcomes = responder.count_replies(queries * 75)
    assert 100 <= replies <= 100 + seconds + 1
    assert outcomes[outcome] == 150 - replies
    others, seconds, _ = responder.count_replies([probe.query(NOOP, src="fe80::22")] * 50)
    assert (others == 50) == (outcome == "limited_source")


def test_a_limit_of_0_is_no_limit(responder, probe):
    responder.attach(*UNLIMITED)
    replies, _, _ = responder.count_replies([bytes(probe.query(NOOP))] * 500)
    assert replies == 500


def test_the_default_limits(server):
    server.attach()
    policy = server.status()["policy"]
    assert (policy["rate_limit"], policy["source_rate_limit"]) == (10000, 1000)
