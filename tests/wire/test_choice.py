# SPDX-License-Identifier: MIT
"""The keys `interfaces` and `exclude`, and the patterns with which a command chooses links."""

import signal

import pytest

from lib.instance import assert_answers, assert_nothing_left, pids, program_id, wait_until_served
from lib.sets import CONFIG, add_links, names_of, paragraphs


@pytest.mark.parametrize("config, flags, expected", [
    ("interfaces = eth*, wan0", [], {"eth0", "eth1", "wan0"}),
    ("interfaces = eth*\nInterfaces = uplink\nexclude = eth1", [], {"eth0", "wan0"}),
    ("[global]\nexclude = eth? br0", [], {"wan0"}),
    ("interfaces = ALL\nexclude = none", [], {"eth0", "eth1", "wan0", "br0"}),
    ("interfaces = *\nexclude = eth0", ["--exclude", "br*"], {"eth1", "wan0"}),
    ("interfaces = lo, port0, br0", [], {"lo", "br0"})])
def test_the_keys_choose_what_all_serves(server, config, flags, expected):
    add_links(server, "eth1", "wan0", "br0")
    server.ip("link property add dev wan0 altname uplink",
              "link add port0 master br0 type veth peer name port1", "link set port1 master br0")
    server.path(CONFIG).write_text(config)
    assert set(paragraphs(server.nixdp("attach", "--check", "--all", *flags).stdout)) == expected
    server.nixdp("attach", "--all", *flags)
    assert set(server.served()) == expected


def test_a_reload_has_applied_them_when_it_returns(server, probe):
    add_links(server, "br0", "br1")
    server.nixdp("attach", "--all")
    before = pids(server), program_id(server)
    for config, expected in (("exclude = br*", {"eth0"}), ("exclude = br1", {"eth0", "br0"}),
                             ("interfaces = eth0 br1", {"eth0", "br1"}),
                             ("", {"eth0", "br0", "br1"})):
        server.path(CONFIG).write_text(config)
        server.nixdp("reload")
        assert set(server.served()) == expected
        assert {name for name in ("eth0", "br0", "br1") if program_id(server, name)} == expected
    assert (pids(server), program_id(server)) == before
    assert_answers(probe)


def test_a_reload_of_a_link_that_it_excludes_does_not_say_that_it_stays(server):
    add_links(server, "br0")
    server.nixdp("attach", "--all")
    server.path(CONFIG).write_text("exclude = br0\nother-links = hide\n")
    assert server.nixdp("reload", "br0").stderr == ""
    wait_until_served(server, "eth0")


def test_they_hold_for_later_links_and_outlast_a_bad_file(server):
    server.path(CONFIG).write_text("interfaces = wan*\nexclude = wan9\n")
    assert "waiting for a link" in server.nixdp("attach", "--all").stdout
    server.path(CONFIG).write_text("interfaces = all\ncolour = red\n")
    server.nixdp("reload", check=False)
    add_links(server, "lan0", "wan9", "wan0")
    wait_until_served(server, "wan0")
    server.path(CONFIG).write_text("exclude = wan*\n")
    server.run("kill", f"-{signal.SIGHUP:d}", pids(server, "wan0")["supervisor"])
    wait_until_served(server, "eth0", "lan0")
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


def test_a_name_in_exclude_holds_through_a_rename(server):
    add_links(server, "secret")
    server.nixdp("attach", "--all")
    server.path(CONFIG).write_text("exclude = secret\n")
    server.nixdp("reload")
    server.ip("link set secret down", "link set secret name lan7", "link set lan7 up")
    assert "by a former name" in server.nixdp("reload").stderr
    assert set(server.served()) == {"eth0"}


def test_an_earlier_set_keeps_what_the_keys_leave_out(server):
    server.nixdp("attach", "wan*", "--name", "wan", "--config", "/dev/null")
    server.path(CONFIG).write_text("interfaces = eth*\n")
    server.nixdp("attach", "--all")
    add_links(server, "wan0")
    wait_until_served(server, "eth0", "wan0")
    assert names_of(server) == {"eth0": "web1", "wan0": "wan"}


@pytest.mark.parametrize("config, words", [
    ("[eth0]\nexclude = br*", ":2: 'exclude = br*': this key chooses links"),
    ("interfaces = * !veth*", "can't be negated"), ("exclude = eth[0", "no ']'"),
    ("interfaces =", "a value is missing"),
    ("exclude = " + " ".join(f"a{number}" for number in range(257)), "limit of 256")])
def test_a_bad_choice_is_an_error(server, config, words):
    server.path(CONFIG).write_text(config)
    result = server.nixdp("attach", "--all", check=False)
    assert result.returncode == 1 and words in result.stderr
    assert_nothing_left(server)


@pytest.mark.parametrize("config, selection, words", [
    ("exclude = vteh*", "--all", "'exclude = vteh*': no link matches"),
    ("interfaces = eth0 eht1", "--all", "'interfaces = eht1': no link matches"),
    ("exclude = eth*", "eth0", "holds only for --all"),
    ("exclude = eth0", "e*", "holds only for --all")])
def test_a_choice_with_no_effect_gets_a_note(server, config, selection, words):
    server.path(CONFIG).write_text(config)
    for command in ["attach", "--check", selection], ["attach", selection], ["reload"]:
        assert server.nixdp(*command).stderr.count(words) == 1
    assert set(server.served()) == {"eth0"}


def test_reload_takes_patterns(server):
    add_links(server, "br0", "br1")
    server.nixdp("attach", "e*", "b*", "wan*")
    server.path(CONFIG).write_text("name = new\n")
    server.nixdp("reload", "br*", "wan*")
    assert names_of(server) == {"eth0": "web1", "br0": "new", "br1": "new"}


def test_a_reload_by_pattern_tries_a_link_that_had_failed(server):
    add_links(server, "br0")
    server.path(CONFIG).write_text("[br0]\nmode = native\n")
    server.nixdp("attach", "--all")
    server.path(CONFIG).unlink()
    server.nixdp("reload", "br*")
    assert set(server.served()) == {"eth0", "br0"}


@pytest.mark.parametrize("command", ["status", "stats", "reload", "monitor"])
def test_a_pattern_that_is_bad_or_matches_nothing_is_an_error(server, command):
    server.attach()
    for word, status, words in ("x*", 1, "x*: no such interface is attached"), ("e[", 2, "no ']'"):
        result = server.nixdp(command, word, check=False)
        assert (result.returncode, result.stdout) == (status, "") and words in result.stderr
