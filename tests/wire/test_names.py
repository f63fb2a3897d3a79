# SPDX-License-Identifier: MIT
"""Node Name: where names come from, how they are written, and which subjects match them."""

import select
import socket

import pytest

from lib.frames import LONG_DOMAIN, NAME, NOOP, dns_name, labels, name_groups, pointer, ttl
from lib.responder import By
from lib.wait import wait_until_equal

FQDN = "web1.example.org"


def test_a_single_label_ends_in_two_zeros(responder, probe, dual_stack):
    responder.attach()
    for subject in "fe80::1", "2001:db8::1", "192.0.2.1":
        responder.answers(probe.query(NAME, subject), b"\0\0\0\0\4web1\0\0")


def test_the_hosts_file_qualifies_the_host_name(responder, probe):
    responder.host.set_hosts(f"127.0.1.1 {FQDN} web1\n")
    responder.attach()
    responder.answers(probe.query(NAME), b"\0\0\0\0\4web1\7example\3org\0")


def test_names_that_fit_are_not_compressed(responder, probe):
    names = ["Mail.example.org", "org", "www.example.org", "a.mail.example.org"]
    responder.attach("--name", ",".join(names))
    responder.answers(probe.query(NAME), ttl() + b"".join(map(dns_name, names)))
    responder.ignores(probe.query(NAME, "web1"), "foreign_subject")


def test_more_names_are_compressed_from_the_start_of_data(responder, probe):
    hosts = [f"host{number}" for number in range(20)]
    responder.attach("--name", ",".join(f"{host}.{LONG_DOMAIN}" for host in hosts))
    responder.answers(probe.query(NAME),
                      ttl() + dns_name(f"host0.{LONG_DOMAIN}")
                      + b"".join(labels(host) + pointer(10) for host in hosts[1:]), by=By.EITHER)


def test_international_names_go_out_as_a_labels(responder, probe):
    responder.attach("--name", "bücher.example")
    responder.answers(probe.query(NAME, "xn--bcher-kva"), ttl() + dns_name("xn--bcher-kva.example"),
                      by=By.CONTROL)


@pytest.mark.parametrize("hostname", ["", "(none)", "localhost"])
def test_no_usable_name_gives_a_ttl_alone(responder, probe, hostname):
    responder.host.set_hostname(hostname)
    responder.attach()
    responder.answers(probe.query(NAME), ttl())
    responder.ignores(probe.query(NAME, "localhost"), "foreign_subject")


def test_names_that_do_not_fit_are_left_out(responder, probe):
    names = [f"a.{number:062}" for number in range(20)]
    responder.attach("--name", ",".join(names))
    responder.answers(probe.query(NAME), ttl() + b"".join(map(dns_name, names[:18])), by=By.EITHER)


def test_name_subjects_that_match(responder, probe):
    responder.attach("--name", FQDN, "--name", "mail")
    for subject in (b"\4web1\0\0", b"\4web1\0", "WEB1", "mail", FQDN, "Web1.EXAMPLE.org",
                    dns_name(FQDN) + b"\0"):
        responder.answers(probe.query(NAME, subject), ttl() + dns_name(FQDN) + dns_name("mail"),
                          by=By.CONTROL)


def test_name_subjects_that_do_not_match(responder, probe):
    responder.attach("--name", FQDN, "--name", "mail")
    for subject in ("web", "web11", "example", "example.org", "web1.example", f"{FQDN}.net",
                    "mail.example.org", b"\x10web1.example.org\0\0"):
        responder.ignores(probe.query(NAME, subject), "foreign_subject")


def test_broken_name_subjects_get_silence(responder, probe):
    responder.attach()
    for subject in (labels("web1") + pointer(0), pointer(0), b"\x09web1\0", b"\4web1",
                    b"\4web1\0\0\0", b"\x40" + b"a" * 64 + b"\0",
                    dns_name(".".join(["a" * 63] * 4))):
        responder.ignores(probe.query(NAME, subject), "malformed")


def test_a_name_as_long_as_an_address_is_still_a_name(responder, probe):
    responder.attach("--name", "a", "--name", "thirteen-long")
    for subject in "a", "thirteen-long":
        responder.answers(probe.query(NAME, subject),
                          ttl() + dns_name("a") + dns_name("thirteen-long"),
                          by=By.CONTROL)


def test_the_host_name_is_followed(responder, probe, server):
    responder.attach()
    server.set_hostname("db2")
    wait_until_equal(lambda: responder.status()["names"], ["db2"])
    responder.answers(probe.query(NAME), ttl() + dns_name("db2"))
    responder.ignores(probe.query(NAME, "web1"), "foreign_subject")
    for group in name_groups("db2"):
        wait_until_equal(lambda: group in responder.port.groups(), True)
        responder.answers(probe.query(NOOP, dst=group), src="fe80::1", by=By.CONTROL)
    assert probe.replies_to(*(probe.query(NOOP, dst=group) for group in name_groups("web1"))) == []

    server.set_hosts("192.0.2.1 db2.example.org db2\n")
    wait_until_equal(lambda: responder.status()["names"], ["db2.example.org"])
    responder.answers(probe.query(NAME), ttl() + dns_name("db2.example.org"))


def test_dns_is_never_asked(responder, probe, server):
    server.path("/etc/resolv.conf").unlink(missing_ok=True)
    server.path("/etc/resolv.conf").write_text("nameserver 127.0.0.1\nsearch example.org\n")
    resolver = server.socket(socket.AF_INET, socket.SOCK_DGRAM)
    resolver.bind(("127.0.0.1", 53))
    responder.attach()
    responder.answers(probe.query(NAME), ttl() + dns_name("web1"))
    assert select.select([resolver], [], [], 0) == ([], [], [])
