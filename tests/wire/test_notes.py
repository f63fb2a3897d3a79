# SPDX-License-Identifier: MIT
"""Policy does not fail open in silence: it outlasts a rename, and what can't work gets a note."""

import pytest

from lib.frames import A, IPV4, NAME, REFUSED, SUCCESS, address_list
from lib.instance import rename_link, wait_until_served
from lib.sets import CONFIG
from lib.wait import wait_until_equal

NOTE = "nixdp: note: "


def notes(result):
    return [line.removeprefix(NOTE) for line in result.stderr.splitlines() if line.startswith(NOTE)]


def notes_of_each_command(server, config, flags):
    server.path(CONFIG).write_text(config)
    checked, attached = notes(server.attach("--check", *flags)), notes(server.attach(*flags))
    assert checked == attached == notes(server.nixdp("reload"))
    if not flags:
        assert notes(server.nixdp("attach", "--check"))[:len(checked) or None] == checked
    return checked


def code_for(probe):
    return probe.ask(probe.query(NAME)).code


# Each leaves the link-local client answered, whatever it seems to say.
@pytest.mark.parametrize("config, flags, start, words", [
    ("\n[etho]\ndeny = fe80::/10\nrefuse = drop", "", f"{CONFIG}:2: '[etho]'", "no link matches"),
    ("[eht*]\ndeny = fe80::/10", "", f"{CONFIG}:1: '[eht*]'", "no link matches"),
    ("[port0]\ndeny = fe80::/10", "", f"{CONFIG}:1: '[port0]'", "port of br0"),
    ("", "--deny ::/0", "--deny ::/0", "deny fe80::/10 too"),
    ("[eth0]\ndeny = ::1 fe00::/8", "", f"{CONFIG}:2: 'deny = fe00::/8'", "link-local"),
    ("deny = 0.0.0.0/0\nicmp4", "", f"{CONFIG}:1:", "192.0.2.0/24, 169.254.0.0/16"),
    ("", "--deny ::", "--deny ::", "add /0"),
    ("", "--deny ::ffff:192.0.2.0/120", "--deny ::ffff:", "IPv4's own form"),
    ("icmp4\ndeny = 10.0.0.0 255.0.0.0", "", f"{CONFIG}:2: 'deny = 255.0.0.0'", "netmask"),
    ("", "--deny ff02::/16", "--deny ff02::/16", "from a group"),
    ("allow = fe80::2\ndeny = fe80::/10", "--deny fe80::/64", "--deny fe80::/64", "line 1 allows"),
    ("", "--allow fe80::7", "--allow fe80::7", "all of fe80::/10 is allowed"),
    ("allow = none", "", f"{CONFIG}:1: 'allow = none'", "deny fe80::/10"),
    ("deny = 2001:db8::/32", "--allow 2001:db8::/32", "--allow 2001:", "same prefix is denied"),
    ("allow = 10.0.0.0/8", "", f"{CONFIG}:1:", "icmp4 is off"),
    ("deny = fe80::7\n[eth0]\ndeny = none", "", f"{CONFIG}:3:", "add up"),
    ("hide = br0\n[eth0]\nhide = none", "", f"{CONFIG}:3:", "adds up"),
    ("hide = dokcer*", "", f"{CONFIG}:1: 'hide = dokcer*'", "no link matches"),
    ("", "--hide eth0", "--hide eth0", "not on itself"),
    ("", "--exclude etho", "--exclude etho", "no link matches"),
    ("qtypes = noop\nqtypes = name", "", f"{CONFIG}:1: 'qtypes = noop'", "line 2 overrides"),
    ("rate-limit = 5", "--rate-limit 500", f"{CONFIG}:1:", "--rate-limit of attach overrides"),
    ("name = a", "--name b", f"{CONFIG}:1:", "--name of attach overrides"),
    ("multicast = off\nmulticast-delay = 2s", "", f"{CONFIG}:2:", "multicast is off"),
    ("", "--rate-limit 500 --source-rate-limit 900", "--source-rate-limit", "is lower"),
    ("", "--qtypes name,qtypes", "--qtypes", "draft-09"),
    ("", "--qtypes name --privacy-addresses answer", "--privacy-addresses", "lacks noop"),
    ("", "--icmp4 --name bare", "--icmp4", "names with a domain"),
    ("", "--proxy /etc/hosts", "--proxy /etc/hosts", "no node"),
])
def test_what_cannot_work_gets_a_note(server, probe, dual_stack, config, flags, start, words):
    server.ip("link add br0 type bridge", "link add port0 master br0 type veth peer name port1",
              "link set port1 master br0")
    found = notes_of_each_command(server, config, flags.split())
    assert len(found) == 1 and found[0].startswith(start) and words in found[0]
    assert code_for(probe) == SUCCESS


def test_settings_that_qtypes_makes_idle_get_notes(server, probe, dual_stack):
    server.path("/etc/proxied").write_text("192.0.2.9 printer\n")
    found = notes_of_each_command(
        server, "qtypes = noop\nicmp4\nname = a.example\nproxy = proxied\n", [])
    assert [note.split(":")[1] for note in found] == ["2", "3", "4"]
    assert probe.replies_to(probe.domain_request("192.0.2.2", "192.0.2.1")) == []
    assert code_for(probe) == REFUSED


@pytest.mark.parametrize("config, flags, code", [
    ("", "", SUCCESS),
    ("deny = ::/0, fe80::/10\nallow = 2001:db8::/32", "", REFUSED),
    ("deny = ::/0\nallow = fe80::/10", "", SUCCESS),
    ("deny = fe80::/10\nallow = fe80::2", "", SUCCESS),
    ("allow = 2001:db8::/32 192.0.2.0/24\ndeny = 2001:db8:bad::/48\nicmp4", "", SUCCESS),
    ("allow = 2001:db8::/32\n[eth0]\nallow = none\ndeny = none", "", SUCCESS),
    ("multicast-delay = 5\nqtypes = all\n[ETH*]\nmulticast = off\n[lo]\nhide = eth0", "", SUCCESS),
    ("[global]\nrefuse = drop\nhide = lo\n[enp1s0]\nrefuse = reply", "--rate-limit 50", SUCCESS),
])
def test_sound_settings_get_no_word(server, probe, dual_stack, config, flags, code):
    server.ip("link property add dev eth0 altname enp1s0")
    assert notes_of_each_command(server, config, flags.split()) == []
    assert server.nixdp("reload").stderr == ""
    assert code_for(probe) == code


def test_a_note_is_given_once_for_all_links_and_their_number_is_bounded(server):
    server.ip("link add eth1 type veth")
    assert len(notes(server.nixdp("attach", "--all", "--deny", "::/0", "--other-links",
                                  "hide"))) == 1
    server.path(CONFIG).write_text("".join(f"[typo{number}]\n" for number in range(1000)))
    found = notes(server.nixdp("reload"))
    assert len(found) == 40 and "left out" in found[-1]


def test_a_link_that_is_awaited_is_no_typo_but_its_rules_are_read(server):
    server.path(CONFIG).write_text("[wg0]\ndeny = ::/0\n")
    for command in ["attach", "--check", "wg0"], ["attach", "--follow", "wg0"], ["reload"]:
        assert [note.split(":")[1] for note in notes(server.nixdp(*command))] == ["2"]


@pytest.mark.parametrize("links", ["eth0", "--all"])
@pytest.mark.parametrize("heading", ["eth0", "eth*"])
def test_a_section_stays_in_force_through_renames(server, probe, links, heading):
    server.path(CONFIG).write_text(f"[{heading}]\ndeny = fe80::/10\n")
    server.nixdp("attach", links)
    rename_link(server, "eth0", "lan0")
    for command in ["reload"], ["attach", "--check", "lan0"], ["attach", "lan0"]:
        assert ["by a former name" in note for note in notes(server.nixdp(*command))] == [True]
        assert code_for(probe) == REFUSED

    server.path(CONFIG).write_text("[lan0]\ndeny = fe80::/10\n")
    assert notes(server.nixdp("reload")) == []
    rename_link(server, "lan0", "wan0")
    server.nixdp("reload")
    assert code_for(probe) == REFUSED

    server.nixdp("detach", "wan0")
    assert "no link matches" in notes(server.attach(interface="wan0"))[0]
    assert code_for(probe) == SUCCESS


def test_a_name_that_a_link_first_came_up_under_outlasts_its_supervisor(server, probe):
    server.path(CONFIG).write_text("[eth0]\ndeny = fe80::/10\n")
    server.ip("link set eth0 down")
    server.nixdp("attach", "--all", "--mode", "none")
    server.ip("link set eth0 up", "address add fe80::1/64 dev eth0 nodad")
    wait_until_served(server, "eth0")
    server.nixdp("reload")
    rename_link(server, "eth0", "lan0")
    server.nixdp("attach", "--all")
    assert code_for(probe) == REFUSED


def test_a_link_that_is_hidden_by_name_stays_so_when_renamed(server, probe, dual_stack, mode):
    server.ip("link add secret0 up type bridge", "address add 10.7.0.1/24 dev secret0")
    server.path(CONFIG).write_text("hide = secret0\n")
    server.attach("--mode", mode)
    server.ip("link set secret0 down", "link set secret0 name lan7", "link set lan7 up")
    for _ in "renamed", "reloaded":
        server.status()
        assert probe.ask(probe.query(IPV4, flags=A)).data == address_list("192.0.2.1")
        server.nixdp("reload")
    server.path(CONFIG).unlink()
    server.nixdp("reload")
    wait_until_equal(lambda: len(probe.ask(probe.query(IPV4, flags=A)).data), 16)


def test_global_is_a_links_section_only_if_there_is_such_a_link(server, probe):
    server.path(CONFIG).write_text("[global]\nqtypes = noop\n")
    server.nixdp("attach", "--all")
    server.ip("link add global up type bridge")
    wait_until_served(server, "eth0", "global")
    assert code_for(probe) == REFUSED
    assert "for that link alone" in notes(server.nixdp("reload"))[0]
    assert code_for(probe) == SUCCESS
    assert server.status("global")["policy"]["qtypes"] == ["noop"]
