# SPDX-License-Identifier: MIT
"""Every name that `scan` shows, `resolve` takes as it is shown. None looks like another thing."""

import unicodedata
from ipaddress import ip_address

import pytest

from lib.frames import IPV6, NAME, ttl
from lib.imitation import answering
from lib.name_protocols import (AAAA, LLMNR, MDNS, MDNS_GROUP, NETBIOS, PTR, UdpImitation, answer,
                                node_status, start_daemons, stock_firewall, subject_of)
from lib.querier import (LONG_TIMEOUT, SCAN_TIMEOUT, drop_invalid, firewall, link_of_hosts,
                         query_one, scan)


def wire(*parts):
    return b"".join(bytes([len(part.encode())]) + part.encode() for part in parts) + b"\0"


def resolve_what_is_shown(host):
    shown = host.nixdp("scan", *SCAN_TIMEOUT).stdout.splitlines()[1].split()[0]
    return shown, host.nixdp("resolve", *LONG_TIMEOUT, shown).stdout.strip()


def test_avahi_with_a_name_in_utf8(lab):
    mine, port = link_of_hosts(lab, "küche")
    start_daemons(mine, {port.host: ["avahi-daemon"]})
    assert resolve_what_is_shown(mine.host) == ("küche.local", "2001:db8::2")
    for typed in "küche", unicodedata.normalize("NFD", "küche.LOCAL."):
        assert mine.host.nixdp("resolve", *LONG_TIMEOUT, typed).stdout == "2001:db8::2\n"


def test_from_behind_a_stock_firewall(lab):
    """It lets in only the replies to unicast. Not even avahi's announcements help."""
    mine, pi, desk, nas = link_of_hosts(lab, "pi", "desk", "nas")
    start_daemons(mine, {pi.host: ["avahi-daemon"], desk.host: ["systemd-resolved"],
                         nas.host: ["samba"]})
    stock_firewall(mine.host)
    firewall(mine.host, "meta pkttype multicast udp dport 5353 drop", hook="prerouting")
    shown = [node["name"] for node in scan(mine.host, *SCAN_TIMEOUT, "--ipv4")]
    assert {name: mine.host.nixdp("resolve", "-4", *LONG_TIMEOUT, name).stdout
            for name in shown} == {
        "pi.local": "192.0.2.2\n", "desk": "192.0.2.3\n", "NAS": "192.0.2.4\n"}


@pytest.mark.parametrize("number, parts, shown", [
    (MDNS, ["Living Room", "local"], r"Living\x20Room.local"),
    (MDNS, ["v1.2", "local"], r"v1\x2e2.local"),
    (MDNS, ["a", "b", "local"], "a.b.local"),
    (MDNS, ["100%", "local"], r"100\x25.local"),
    (MDNS, ["ku\u0308che", "local"], r"ku\xcc\x88che.local"),
    (MDNS, ["cam", "lan"], "cam.lan"),
    (LLMNR, ["desk", "corp", "example"], "desk.corp.example"),
    (LLMNR, ["-x"], r"\x2dx"),
    (LLMNR, ["fe80::9"], r"fe80\x3a\x3a9"),
    (LLMNR, ["192", "0", "2", "9"], r"\x3192.0.2.9")])
def test_odd_names_by_mdns_and_llmnr(lab, ports, client, number, parts, shown):
    def behaviour(asked):
        name, rtype = subject_of(asked)
        if rtype == PTR and name.endswith(b"\4arpa\0"):
            return [answer(asked, wire(*parts), repeat=True)]
        return [answer(asked, ip_address("fe80::1").packed, repeat=True)] * (
            (name, rtype) == (wire(*parts), AAAA))
    lab.enter_context(UdpImitation(ports[0], number, behaviour, [MDNS_GROUP]))
    assert resolve_what_is_shown(client) == (shown, "fe80::1%eth0")
    if parts[0] == "Living Room":
        assert client.nixdp("resolve", *LONG_TIMEOUT, parts[0]).stdout == "fe80::1%eth0\n"


@pytest.mark.parametrize("name, shown",
                         [(b"MY.NAS 2", r"MY\x2eNAS\x202"), (b"b\x81ro", r"b\x81ro")])
def test_odd_names_by_netbios(lab, dual_stack, ports, client, name, shown):
    halves = bytes(ord("A") + half for byte in name.ljust(15) + b"\0" for half in divmod(byte, 16))

    def behaviour(asked):
        if subject_of(asked)[1] == 0x21:
            return [answer(asked, node_status((name, 0, 0)))]
        return [answer(asked, bytes([0, 0, 192, 0, 2, 1]))] * (halves in asked)
    lab.enter_context(UdpImitation(ports[0], NETBIOS, behaviour))
    assert resolve_what_is_shown(client) == (shown, "192.0.2.1")


@pytest.mark.parametrize("name, shown", [("küche", "küche"), ("my box", r"my\x20box")])
def test_odd_names_by_ni(imitate, client, name, shown):
    """It answers only about its address."""
    others = answering({NAME: ttl() + wire(name) + b"\0", IPV6: b""})
    imitate(lambda asked: others(asked) if asked.is_about("no-name") else [])
    assert resolve_what_is_shown(client) == (shown, "fe80::1%eth0")


KEPT = ["küche", "日本", "Ноутбук-HP", "हिन्दी", "ทำ", "한글", "tv📺", "a(2)", "комп1", "Łódź",
        "việt", "会議室pc"]
MISTAKABLE = ["(none)", "（no name）", "(no\u00a0NI)", "no\u2800NI", "no\u3000NI", "web\u00ad1",
              "web1\u3164", "web1\ufe0f", "web1\U000e0041", "web1\ue000", "web1\u0378",
              "web\u034f1", "web\u20101", "web1\u2024org", "web1\u3002org", "ｗeb1", "ﬁle", "wеb1",
              "\u212aelvin", "cafe\u0301", "\u1112\u1161\u11ab", "N\ua4eeS", "web1\ua4f8local",
              "mai\u01c0", "\u0261ateway", "db\u0966", "1\u0966"]


def test_only_what_can_be_mistaken_is_escaped(imitate, client):
    imitate(answering({NAME: ttl() + b"".join(wire(name) + b"\0" for name in KEPT + MISTAKABLE)}))
    shown = query_one(client, "--type", "name", "fe80::1%eth0")["names"]
    assert shown[:len(KEPT)] == KEPT
    for name, text in zip(MISTAKABLE, shown[len(KEPT):], strict=True):
        assert text.isascii() and text[0] != "(", name
        assert text.encode().decode("unicode_escape").encode("latin-1").decode() == name
    assert scan(client, *SCAN_TIMEOUT)[0]["names"] == shown


@pytest.mark.parametrize("has_firewall", [False, True])
def test_query_points_to_resolve_for_a_name_that_ni_does_not_know(lab, has_firewall):
    mine, port = link_of_hosts(lab, "pi")
    start_daemons(mine, {port.host: ["avahi-daemon"]})
    if has_firewall:
        drop_invalid(mine.host)
    result = mine.host.nixdp("query", "--timeout", 600, "pi.local", check=False)
    assert result.returncode == 1 and "'nixdp resolve' also asks by mDNS" in result.stderr
    assert "firewall" not in result.stderr
