# SPDX-License-Identifier: MIT
"""One supervisor and one worker for many links: --all, patterns and --exclude."""

import signal

import pytest

from lib.frames import NAME, NOOP, REFUSED, query
from lib.host import NIXDP
from lib.instance import (assert_answers, assert_nothing_left, lasting_descriptors, pids,
                          program_id, wait_for_periodic_checks, wait_until_served)
from lib.load import Stream
from lib.probe import Probe
from lib.responder import UNLIMITED
from lib.sets import CONFIG, add_links, names_of, paragraphs, without_guest_note
from lib.wait import TIMEOUT, wait_for, wait_until_equal


@pytest.fixture
def wire(lab, server):
    """Gives the server one more link, and returns a probe at its other end."""
    def connect(name):
        ours, theirs = lab.connect(server, lab.host("neighbour"), (name, "eth0"))
        return Probe(theirs, ours)

    return connect


def test_all_serves_every_link_but_lo_and_ports_with_two_processes(server, probe, wire):
    second = wire("wan0")
    wire("port0")
    server.ip("link add br0 up type bridge", "link set port0 master br0",
              "link add down0 type bridge")
    assert list(paragraphs(server.nixdp("attach", "--all").stdout)) == [
        "eth0", "wan0", "br0", "down0"]
    assert set(server.served()) == {"eth0", "wan0", "br0", "down0"}
    assert server.processes() == set(pids(server).values()) == set(pids(server, "br0").values())
    for each in probe, second:
        assert_answers(each)
    assert server.nixdp("detach", "--all").stderr == ""
    for name in "eth0", "wan0", "br0":
        assert_nothing_left(server, name)


@pytest.mark.parametrize("arguments, expected", [
    (["eth*", "en*"], {"eth0", "eth1", "en0"}),
    (["eth[!0]", "wan0"], {"eth1", "wan0"}),
    (["*"], {"lo", "eth0", "eth1", "en0", "wan0", "a[1]"}),
    (["a[1]"], {"a[1]"}),
    (["--all", "--exclude", "e*", "--exclude", "uplink"], {"a[1]"}),
    (["eth0", "eth1", "--exclude", "*1"], {"eth0"})])
def test_patterns_and_exclusions_choose_the_links(server, arguments, expected):
    add_links(server, "eth1", "en0", "wan0", "a[1]")
    server.ip("link property add dev wan0 altname uplink")
    checked = server.nixdp("attach", "--check", *arguments).stdout
    assert {link for link, text in paragraphs(checked).items() if "would" in text} == expected
    assert server.processes() == set()
    server.nixdp("attach", *arguments)
    assert set(server.served()) == expected


@pytest.mark.parametrize("arguments, status, words", [
    (["attach", "--all", "eth0"], 2, "--all"),
    (["attach", "eth0", "--all", "2001:db8::/32"], 2, "--allow"),
    (["attach", "--all", "--exclude", "a,b"], 2, "one name or pattern"),
    (["attach", "eth[0"], 2, "no ']'"),
    (["attach", "--follow", "a/b"], 1, "no link's name"),
    (["attach", "eth0", "--exclude", "eth*"], 1, "every interface"),
    (["attach", "--follow", "wan0", "--exclude", "w*"], 1, "every interface"),
    (["attach", "--all", "--proxy", "/etc/absent"], 1, "/etc/absent"),
    (["attach", "none*", "--proxy", "/etc/absent"], 1, "/etc/absent"),
    (["attach", "e*", "eth9"], 1, "no such interface"),
    (["detach", "--all", "eth0"], 2, "--all"),
    (["detach", "eth*"], 1, "eth*")])
def test_bad_commands_say_why_and_attach_nothing(server, arguments, status, words):
    result = server.nixdp(*arguments, check=False)
    assert (result.returncode, result.stdout) == (status, "") and words in result.stderr
    assert_nothing_left(server)


def test_abbreviations_keep_the_meaning_that_they_had(server):
    daemon = server.spawn(NIXDP, "attach", "eth0", "--al", "2001:db8::/32", "--a=::2", "--fo")
    assert "answering" in daemon.stdout.readline() and daemon.poll() is None
    assert server.status()["policy"]["allow"] == ["::2/128", "2001:db8::/32", "fe80::/10"]
    assert server.nixdp("attach", "--h").stdout.startswith("Examples")


def test_links_that_come_and_go_are_followed(server, ports, wire):
    server.nixdp("attach", "eth*", *UNLIMITED)
    before = pids(server), program_id(server)
    with (Stream(ports[1], "fe80::1", query(NAME, "fe80::1")),
          Stream(ports[1], "fe80::1", query(NAME, "web1"))):
        for _ in "appears", "returns":
            new = wire("eth1")
            wait_until_served(server, "eth0", "eth1")
            assert_answers(new)
            assert server.counters("eth1")["xdp.name.answered"] == 1
            server.ip("link delete eth1")
            wait_until_served(server, "eth0")

        server.ip("link add new0 type bridge", "link set new0 name eth2")
        wait_until_served(server, "eth0", inactive=["eth2"])
        server.ip("link set eth2 name old0")
        wait_until_served(server, "eth0")
        assert program_id(server, "old0") is None

        new = wire("eth3")
        wait_until_served(server, "eth0", "eth3")
        server.ip("link set eth3 master old0")
        wait_until_served(server, "eth0")
        assert program_id(server, "eth3") is None
        server.ip("link set eth3 nomaster")
        wait_until_served(server, "eth0", "eth3")
        assert_answers(new)
    assert (pids(server), program_id(server)) == before


def test_links_that_come_and_go_leak_nothing(server):
    def descriptors():
        return {role: lasting_descriptors(server, pid) for role, pid in pids(server).items()}

    server.nixdp("attach", "--all", "--icmp4")
    before = descriptors()
    names = [f"new{number}" for number in range(10)]
    add_links(server, *names)
    wait_until_served(server, "eth0", *names)
    server.ip(*(f"link delete {name}" for name in names))
    wait_until_equal(descriptors, before)


def test_a_pattern_that_matches_nothing_waits(server, wire):
    assert server.nixdp("attach", "wan*").stdout == "wan*: waiting for a link to serve\n"
    server.path(CONFIG).write_text("name = bad!\n")
    assert "nixdp.conf:1" in server.nixdp("reload", check=False).stderr
    server.path(CONFIG).write_text("name = reloaded\n")
    server.nixdp("reload")
    server.path(CONFIG).write_text("name = unread\n")
    new = wire("wan0")
    wait_until_served(server, "wan0")
    assert_answers(new, "reloaded")
    server.ip("link delete wan0")
    wait_until_equal(lambda: len(server.processes()), 1)
    server.nixdp("detach", "wan*")
    assert_nothing_left(server)


def test_an_alternative_name_counts_as_soon_as_it_is_given(server):
    add_links(server, "br0")
    server.nixdp("attach", "--all", "--exclude", "secret")
    server.ip("link property add dev br0 altname secret")
    wait_until_served(server, "eth0")
    server.ip("link property del dev br0 altname secret")
    wait_until_served(server, "eth0", "br0")


def test_a_set_ends_word_by_word_and_status_tells_of_its_waits(server):
    server.nixdp("attach", "--follow", "eth*", "wan*", "aa", "bb")
    assert server.nixdp("status").stderr == "nixdp: aa bb: waiting for a link to serve\n"
    assert "waiting for it" in server.nixdp("status", "aa", check=False).stderr
    server.nixdp("detach", "aa", "eth*")
    assert server.nixdp("status").stderr == "nixdp: wan* bb: waiting for a link to serve\n"
    add_links(server, "aa", "eth1", "bb")
    wait_until_served(server, "bb")
    server.nixdp("detach", "wan*")
    assert set(server.served()) == {"bb"}
    server.nixdp("detach", "bb")
    assert_nothing_left(server)


def test_each_command_works_on_one_link_of_a_set(server, probe, wire):
    second = wire("eth1")
    add_links(server, "eth2")
    server.nixdp("attach", "--all")
    server.path(CONFIG).write_text("name = new\n")
    server.nixdp("reload", "eth1")
    assert names_of(server) == {"eth0": "web1", "eth1": "new", "eth2": "web1"}
    assert_answers(second, "new")
    assert server.counters("eth0") == {}

    server.attach("--name", "own", interface="eth2")
    server.nixdp("detach", "eth1")
    assert program_id(server, "eth1") is None
    server.ip("link set eth1 mtu 1400")
    wait_for_periodic_checks(server)
    assert names_of(server) == {"eth0": "web1", "eth2": "own"}
    assert_answers(probe)
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


def test_limits_and_counters_are_each_links_own(server, probe, wire):
    second = wire("eth1")
    add_links(server, *(f"more{number}" for number in range(4)))
    server.nixdp("attach", "--all", "--rate-limit", 1, "--source-rate-limit", 0)
    probe.send(*[bytes(probe.query(NOOP))] * 300)
    wait_for(lambda: server.counters()["xdp.noop.limited_interface"] > 100)
    second.send(*[bytes(second.query(NOOP))] * 50)
    second.collect(50)
    assert server.counters("eth1") == {"xdp.noop.answered": 50}


def test_a_link_of_a_set_answers_for_the_others_too(server, probe, hook):
    names = [f"more{number}" for number in range(8)]
    add_links(server, *names)
    server.ip(*(f"address add 10.{number}.0.{host}/32 dev {name}"
                for number, name in enumerate(names) for host in range(1, 11)))
    server.path(CONFIG).write_text(f"mode = generic\n[eth0]\nmode = {hook}\n")
    server.nixdp("attach", *names, "eth0")
    status = server.status()
    assert (status["maps"]["uncached"], status["warnings"]) == (0, [])
    for subject in "10.0.0.1", "10.7.0.10":
        assert probe.ask(probe.query(NAME, subject)).data.endswith(b"web1\0\0")
    assert server.counters() == {"xdp.name.answered": 2}


def test_status_tells_when_later_links_find_no_room_in_an_xdp_program(server):
    server.attach("--mode", "native")
    names = [f"more{number}" for number in range(40)]
    add_links(server, *names)
    server.ip(*(f"address add 10.0.0.{number + 1}/32 dev {name}"
                for number, name in enumerate(names)))
    wait_for(lambda: "left to the control plane" in server.nixdp("status").stdout, "full maps")
    server.nixdp("detach", "eth0")
    server.attach("--mode", "native")
    assert "left to" not in server.nixdp("status").stdout


def test_sections_take_patterns_and_follow_a_rename(server, probe):
    server.path(CONFIG).write_text("[eth0]\nname = exact\n[eth*]\nname = eth\ndeny = fe80::2\n"
                                   "[*]\nname = any\n[wan?]\nname = wan\n")
    add_links(server, "eth1", "other0")
    server.ip("link add eth2 type bridge")
    server.nixdp("attach", "--all")
    assert names_of(server) == {"eth0": "exact", "eth1": "eth", "eth2": "eth", "other0": "any"}
    assert probe.ask(probe.query(NAME)).code == REFUSED

    # Only a link that was in use under its old name keeps what that name's sections deny.
    server.ip("link set eth1 down", "link set eth1 name wan1", "link set eth2 name wan2")
    wait_until_equal(lambda: [(server.status(name)["names"], server.status(name)["policy"]["deny"])
                              for name in ("wan1", "wan2")],
                     [(["wan"], ["fe80::2/128"]), (["wan"], [])])


def test_links_with_different_users_get_a_worker_each(server, probe, wire):
    second = wire("eth1")
    server.path(CONFIG).write_text("[eth1]\nuser = daemon\n")
    server.nixdp("attach", "eth0", "eth1")
    assert [status["user"] for status in server.served().values()] == ["nobody", "daemon"]
    assert len(server.processes()) == 3
    server.path(CONFIG).unlink()
    server.nixdp("reload")
    assert len(server.processes()) == 2
    for each in probe, second:
        assert_answers(each)


def test_attaching_a_set_again_replaces_it(server, ports):
    add_links(server, "docker0")
    server.nixdp("attach", "--all", *UNLIMITED)
    with Stream(ports[1], "fe80::1", query(NAME, "fe80::1")) as stream:
        server.nixdp("attach", "--all", "--exclude", "docker*", "--name", "again", *UNLIMITED)
    assert server.counters() == {"xdp.name.answered": stream.count}
    assert program_id(server, "docker0") is None
    add_links(server, "docker1", "new0")
    wait_until_served(server, "eth0", "new0")
    assert server.processes() == set(pids(server).values())


def test_of_two_sets_that_match_a_link_the_later_gets_it(server):
    server.nixdp("attach", "--all", "--name", "all")
    server.nixdp("attach", "wan*", "--name", "wan")
    add_links(server, "wan0", "lan0")
    server.ip("link add wan1 type bridge", "link add lan1 type bridge")
    expected = {"eth0": "all", "wan0": "wan", "lan0": "all"}
    wait_until_equal(lambda: names_of(server), expected | {"wan1": "wan", "lan1": "all"})
    server.ip("link set wan1 name lan2", "link set lan1 name wan2")
    wait_until_equal(lambda: names_of(server), expected | {"wan2": "wan", "lan2": "all"})
    server.nixdp("detach", "wan*")
    assert set(server.served()) == {"eth0", "lan0", "lan2"} and len(server.processes()) == 2


def test_sets_that_start_at_once_end_as_one(server):
    add_links(server, "a0", "b0")
    racers = [server.spawn(NIXDP, "attach", *arguments)
              for arguments in (["a0", "b0"], ["b0", "a0"], ["--all"], ["--all"])]
    assert [(without_guest_note(racer.communicate(timeout=TIMEOUT)[1]), racer.returncode)
            for racer in racers] == [("", 0)] * len(racers)
    wait_until_served(server, "eth0", "a0", "b0")
    wait_until_equal(server.processes, {status[f"{role}_pid"] for role in ("supervisor", "worker")
                                        for status in server.served().values()})


def test_signals_reach_every_link_of_a_set(server):
    add_links(server, "eth1")
    daemon = server.spawn(NIXDP, "attach", "--all", "--foreground")
    wait_until_served(server, "eth0", "eth1")
    server.path(CONFIG).write_text("name = new\n")
    daemon.send_signal(signal.SIGHUP)
    wait_until_equal(lambda: names_of(server), {"eth0": "new", "eth1": "new"})
    daemon.terminate()
    assert daemon.wait(TIMEOUT) == 0
    assert_nothing_left(server, "eth1")
