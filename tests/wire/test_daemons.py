# SPDX-License-Identifier: MIT
"""`nixdp scan` and `nixdp resolve` against avahi, systemd-resolved, Samba and llmnrd."""

from lib.name_protocols import start_daemons
from lib.querier import (LONG_TIMEOUT, SCAN_TIMEOUT, drop_invalid, ignore_ping, link_of_hosts, scan,
                         scan_with_warnings, seen, without_ipv6)
from lib.wait import wait_for


def mixed_link(lab):
    """Returns the asker's port. The hosts' numbers start at 2."""
    mine, *others = link_of_hosts(lab, "web1", "pi", "desk", "nas", "all", "kiosk", "printer")
    web1, pi, desk, nas, everything, kiosk, printer = others
    without_ipv6(printer)
    for port in web1, everything:
        port.host.attach()
    start_daemons(mine, {pi.host: ["avahi-daemon"], desk.host: ["systemd-resolved"],
                         nas.host: ["samba"], kiosk.host: ["llmnrd"],
                         everything.host: ["avahi-daemon", "systemd-resolved", "samba"]})
    mine.host.ip("neighbour flush dev eth0")
    return mine


def test_a_scan_finds_every_host_and_names_each_that_tells(lab):
    asker = mixed_link(lab).host
    nodes, warnings = scan_with_warnings(asker)
    assert [(node["name"], node["name_source"]) for node in nodes] == [
        ("all", "ni"), ("desk", "llmnr"), ("pi.local", "mdns"), ("web1", "ni"), (None, None),
        (None, None)]
    assert warnings == []

    nodes, warnings = scan_with_warnings(asker, "--ipv4")
    assert [(node["name"], node["names"], node["other_names"], seen(node)) for node in nodes] == [
        (name, names, others, [f"2001:db8::{number}", f"fe80::{number}", f"192.0.2.{number}"])
        for name, names, others, number in [
            ("all", ["all"], {}, 6), ("desk", [], {"llmnr": "desk"}, 4),
            ("NAS", [], {"netbios": "NAS"}, 5), ("pi.local", [], {"mdns": "pi.local"}, 3),
            ("web1", ["web1"], {}, 2), (None, [], {}, 7)]] + [(None, [], {}, ["192.0.2.8"])]
    assert warnings == []

    rows = [line.split() for line in asker.nixdp("scan", *SCAN_TIMEOUT).stdout.splitlines()]
    assert [(row[0], row[5]) for row in rows[:6]] == [
        ("NAME", "VIA"), ("all", "NI"), ("desk", "LLMNR"), ("NAS", "NetBIOS"),
        ("pi.local", "mDNS"), ("web1", "NI")]


def test_resolve_takes_every_name_that_a_scan_shows(lab):
    asker = mixed_link(lab).host
    expected = {"pi": "2001:db8::3", "-4 PI.local": "192.0.2.3", "desk": "2001:db8::4",
                "nas": "192.0.2.5", "all": "2001:db8::6", "-4 all": "192.0.2.6",
                "kiosk": "2001:db8::7"}
    assert {words: asker.nixdp("resolve", *LONG_TIMEOUT, *words.split()).stdout.strip()
            for words in expected} == expected
    result = asker.nixdp("resolve", "--ni-only", "--timeout", 600, "pi", check=False)
    assert result.returncode == 1 and "no node named pi by NI on" in result.stderr


def test_a_host_with_every_daemon_has_one_row_and_all_its_names(lab):
    mine, port, printer = link_of_hosts(lab, "files", "printer")
    without_ipv6(printer)
    start_daemons(mine, {port.host: ["avahi-daemon", "systemd-resolved", "samba"],
                         printer.host: ["avahi-daemon"]})
    drop_invalid(mine.host)
    nodes = scan(mine.host, *SCAN_TIMEOUT, "-4")
    assert [(node["name"], node["other_names"]) for node in nodes] == [
        ("files.local", {"mdns": "files.local", "llmnr": "files", "netbios": "FILES"}),
        ("printer.local", {"mdns": "printer.local"})]


def test_one_name_by_two_protocols_on_two_hosts_is_a_conflict(lab):
    mine, one, other = link_of_hosts(lab, "twin", "twin")
    one.host.attach("--name", "twin.example.org")
    start_daemons(mine, {other.host: ["avahi-daemon"]})
    assert scan_with_warnings(mine.host)[1] == [
        f"nixdp: warning: the name twin.local is claimed by {other.mac} (fe80::3), "
        f"{one.mac} (fe80::2)"]
    result = mine.host.nixdp("resolve", *LONG_TIMEOUT, "twin", check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert "by mDNS" in result.stderr and "fe80::2%eth0 by NI" in result.stderr


def test_resolve_finds_hosts_that_ignore_ping_in_a_second_subnet_from_two_ports(lab):
    mine, pi, nas, second = link_of_hosts(lab, "pi", "nas", "spare")
    start_daemons(mine, {pi.host: ["avahi-daemon"], nas.host: ["samba"]})
    for port in pi, nas:
        ignore_ping(port.host)
    mine.host.ip("address delete 192.0.2.1/24 dev eth0")
    mine.add_address("198.51.100.1/24", "192.0.2.1/24")
    second.host.ip(f"link set eth0 netns {mine.host.pid} name wlan0")
    mine.host.ip("link set wlan0 addrgenmode none", "link set wlan0 up",
                 *(f"address add {address} dev wlan0 metric 600" for address in (
                     "fe80::4/64", "2001:db8::4/64", "192.0.2.4/24")))
    wait_for(lambda: mine.host.link("wlan0")["operstate"] == "UP", "the second port")
    assert [mine.host.nixdp("resolve", *LONG_TIMEOUT, *words.split()).stdout
            for words in ("pi", "-4 pi", "nas")] == ["2001:db8::2\n", "192.0.2.2\n", "192.0.2.3\n"]


def test_a_namesake_counts_even_if_none_of_its_addresses_is_reached(lab):
    mine, one, other = link_of_hosts(lab, "twin", "twin")
    one.host.attach()
    start_daemons(mine, {other.host: ["avahi-daemon"]})
    mine.host.ip("address flush dev eth0 scope global")
    assert "several nodes" in mine.host.nixdp("resolve", *LONG_TIMEOUT, "twin", check=False).stderr
