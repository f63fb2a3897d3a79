# SPDX-License-Identifier: MIT
"""A link's settings follow its names at once, and it never answers under those of other names."""

import pytest

from lib.frames import A, IPV4, NAME, NOOP, REFUSED, SUCCESS, address_list
from lib.instance import (assert_nothing_left, pids, program_id, rename_link, stopped,
                          wait_until_served)
from lib.sets import CONFIG, add_links
from lib.wait import wait_for, wait_until_equal

ALTNAME = "link property add dev eth0 altname wan"
NO_ALTNAME = "link property del dev eth0 altname wan"
DENY = "[wan]\ndeny = fe80::/10\n"


def bring_up(server, name):
    server.ip(f"link set {name} up", f"address replace fe80::1/64 dev {name} nodad",
              f"neighbour replace fe80::2 lladdr 02:00:00:00:00:02 dev {name}")


def add_altname(lab, server):
    server.ip(ALTNAME)


def add_altname_while_down(lab, server):
    """The kernel does not announce that."""
    server.ip("link set eth0 down", ALTNAME)
    bring_up(server, "eth0")


def rename(lab, server):
    rename_link(server, "eth0", "wan")


def return_with_altname(lab, server):
    elsewhere = lab.host("elsewhere")
    with stopped(pids(server)["supervisor"]):
        server.ip(f"link set eth0 netns {elsewhere.pid}")
        elsewhere.ip(ALTNAME, f"link set eth0 netns {server.pid}")
        bring_up(server, "eth0")


def add_altname_unannounced(lab, server):
    with stopped(pids(server)["supervisor"]):
        server.ip(*(f"link set lo alias a{number}" for number in range(12000)), ALTNAME)


def bear_the_name_briefly(lab, server):
    with stopped(pids(server)["supervisor"]):
        rename_link(server, "eth0", "wan")
        rename_link(server, "wan", "eth0")


def wait_for_policy(server, key, value):
    def read():
        return [(status["health"], status.get("policy", {}).get(key))
                for status in server.served().values()]

    wait_until_equal(read, [("ok", value)])


def code_for(probe):
    return probe.ask(probe.query(NAME)).code


def assert_silent(server, probe):
    before = server.counters()["control.name.lapsed"]
    probe.send(probe.query(NAME))
    wait_until_equal(lambda: server.counters()["control.name.lapsed"], before + 1)
    assert probe.receive(timeout=0) is None


@pytest.mark.parametrize("links", ["eth0", "--all"])
@pytest.mark.parametrize("event", [add_altname, add_altname_while_down, rename, return_with_altname,
                                   add_altname_unannounced, bear_the_name_briefly])
def test_a_section_applies_as_soon_as_the_link_has_its_name(lab, server, probe, dual_stack, links,
                                                            event):
    server.ip("link add secret up type bridge", "address add 10.7.0.1/24 dev secret")
    server.path(CONFIG).write_text("[wan]\ndeny = fe80::9\nallow = 2001:db8::/64\nhide = secret\n"
                                   "qtypes = noop, ipv4\nrefuse = drop\n")
    server.nixdp("attach", links, "--exclude", "secret")
    event(lab, server)
    wait_for_policy(server, "refuse", "drop")
    (name,) = server.served()
    server.ip(f"address replace 192.0.2.1/24 dev {name}",
              f"address replace 2001:db8::1/64 dev {name} nodad",
              f"neighbour replace 2001:db8::2 lladdr {probe.port.mac} dev {name}")
    server.status(name)
    replies = probe.replies_to(probe.query(NAME), probe.query(NOOP, src="fe80::9"),
                               probe.query(IPV4, flags=A, src="2001:db8::2", dst="2001:db8::1"))
    assert [(reply.code, reply.data) for reply in replies] == [(SUCCESS, address_list("192.0.2.1"))]


def test_a_section_moves_with_an_alternative_name(server, probe, mode):
    server.path(CONFIG).write_text(DENY)
    server.nixdp("attach", "--all", "--mode", mode)
    program = program_id(server)
    for line, deny, code in [(ALTNAME, ["fe80::/10"], REFUSED), (NO_ALTNAME, [], SUCCESS)] * 2:
        server.ip(line)
        wait_for_policy(server, "deny", deny)
        assert code_for(probe) == code
    assert program_id(server) == program
    assert server.counters()[f"{'control' if mode == 'none' else 'xdp'}.name.refused"] == 2


def test_a_reload_between_two_unannounced_changes_does_not_last(server, probe):
    server.path(CONFIG).write_text(DENY)
    server.ip(ALTNAME)
    server.attach()
    server.ip("link set eth0 down", NO_ALTNAME)
    server.nixdp("reload")
    server.ip(ALTNAME)
    bring_up(server, "eth0")
    wait_for_policy(server, "deny", ["fe80::/10"])
    assert code_for(probe) == REFUSED


def test_queries_wait_for_a_supervisor_that_is_late(server, probe, mode):
    server.path(CONFIG).write_text(DENY)
    server.attach("--mode", mode)
    with stopped(pids(server)["supervisor"]):
        server.ip(ALTNAME)
        status = server.status()
        assert status["health"] != "ok" and "its new names" in str(status["warnings"])
        probe.send(probe.query(NAME))
        wait_until_equal(server.queries_seen_by_stack, 1)
        server.status()
        assert probe.receive(timeout=0) is None
    assert probe.collect(1)[0].code == REFUSED


def test_so_do_those_that_a_stalled_worker_finds_beside_the_change(server, probe):
    server.path(CONFIG).write_text(DENY)
    server.attach("--mode", "none")
    with stopped(pids(server)["worker"]):
        probe.send(probe.query(NAME))
        wait_until_equal(server.queries_seen_by_stack, 1)
        server.ip(ALTNAME)
    assert probe.collect(1)[0].code == REFUSED


def test_without_sections_no_query_waits(server, probe):
    server.attach()
    with stopped(pids(server)["supervisor"]):
        server.ip(ALTNAME)
        assert probe.ask(probe.query(NAME, "web1")).code == SUCCESS


@pytest.mark.parametrize("links", ["eth0", "--all"])
def test_a_link_whose_new_settings_fail_stops_answering(server, probe, hook, links):
    def fail():
        server.ip(ALTNAME)
        wait_for(lambda: "/etc/absent" in str(server.status()["warnings"]), "the cause")
        assert server.status()["health"] == "inactive"
        assert_silent(server, probe)

    server.path(CONFIG).write_text(f"{DENY}proxy = /etc/absent\n")
    server.nixdp("attach", links, "--mode", hook)
    fail()
    server.ip(NO_ALTNAME)
    wait_for_policy(server, "deny", [])
    assert code_for(probe) == SUCCESS

    fail()
    assert server.nixdp("reload", check=False).returncode == 1
    assert_silent(server, probe)
    server.path(CONFIG).write_text(DENY)
    server.nixdp("reload")
    assert server.status()["warnings"] == []
    with server.counting({"xdp.name.refused": 1}):
        assert code_for(probe) == REFUSED


def test_so_does_one_that_cannot_have_its_new_mode(server):
    add_links(server, "br0")
    server.path(CONFIG).write_text(f"{DENY}mode = native\n")
    server.nixdp("attach", "br*")
    server.ip("link property add dev br0 altname wan")
    wait_for(lambda: "no native XDP" in str(server.status("br0")["warnings"]), "the cause")
    assert server.status("br0")["health"] == "inactive"


def test_it_stays_silent_beside_other_links_and_in_larger_maps(server, probe):
    server.path(CONFIG).write_text(f"{DENY}proxy = /etc/absent\n")
    server.nixdp("attach", "--all")
    program = program_id(server)
    server.ip(ALTNAME)
    names = [f"br{number}" for number in range(8)]
    add_links(server, *names)
    wait_until_served(server, *names, inactive=["eth0"])
    wait_for(lambda: server.status()["program_id"] != program, "larger maps")
    assert_silent(server, probe)


def test_a_link_that_was_named_is_detached_when_it_comes_to_be_excluded(server):
    add_links(server, "br0")
    server.nixdp("attach", "--follow", "eth0", "br0", "--exclude", "wan")
    server.ip(ALTNAME)
    wait_until_served(server, "br0")
    server.ip(NO_ALTNAME)
    wait_until_served(server, "br0", "eth0")


def test_an_excluded_link_stays_so_when_renamed(server):
    server.ip("link add down0 type bridge")
    arguments = "attach", "--all", "--exclude", "eth0", "--exclude", "down0"
    server.nixdp(*arguments)
    rename_link(server, "eth0", "lan0")
    server.ip("link set down0 name lan1", "link set lan1 up")
    wait_until_served(server, "lan1")
    assert "eth0: this holds for a link by a former name" in server.nixdp(*arguments).stderr
    assert set(server.served()) == {"lan1"}
    server.attach("--exclude", "eth0", interface="lan0")
    wait_until_served(server, "lan0", "lan1")
    server.nixdp("detach", "--all")
    assert_nothing_left(server, "lan0")


def test_an_earlier_command_keeps_the_renamed_link_that_a_later_one_excludes(server, probe):
    server.nixdp("attach", "eth*", "--deny", "fe80::/10")
    server.nixdp("attach", "--all", "--exclude", "eth0")
    rename_link(server, "eth0", "eth1")
    server.nixdp("reload")
    wait_for_policy(server, "deny", ["fe80::/10"])
    assert code_for(probe) == REFUSED


def test_a_later_command_gets_the_link_that_takes_its_alternative_name(server, probe):
    server.nixdp("attach", "--all")
    server.nixdp("attach", "--follow", "wan", "--deny", "fe80::/10")
    server.ip(ALTNAME)
    wait_for_policy(server, "deny", ["fe80::/10"])
    assert code_for(probe) == REFUSED
