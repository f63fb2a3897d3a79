# SPDX-License-Identifier: MIT
"""What `attach` and `reload` say about many links."""

import re
import signal

import pytest

from lib.host import NIXDP
from lib.instance import wait_until_served
from lib.sets import CONFIG, add_links, paragraphs
from lib.wait import TIMEOUT, wait_for

VETHS = [f"veth{number}" for number in range(30)]
GUESTS = "note: guests and containers"


def add_veths(server, client, up):
    server.ip(*(f"link add {name} type veth peer name {name} netns {client.pid}" for name in VETHS))
    for host in server, client:
        host.ip("link set lo up", *(f"link set {name} up" for name in up))


@pytest.mark.parametrize("up", [VETHS, [], VETHS[::2]], ids=["up", "down", "mixed"])
@pytest.mark.parametrize("options", [[], ["--check"]], ids=["attach", "check"])
def test_thirty_veths_take_under_150_words(server, client, up, options):
    add_veths(server, client, up)
    result = server.nixdp("attach", "veth*", *options)
    assert len((result.stdout + result.stderr).split()) < 150
    assert list(paragraphs(result.stdout)) == VETHS and result.stdout.count("reason:") == 1
    assert result.stderr.count("the link is down") == (up != VETHS)
    assert (": answering in" in result.stdout) <= (up == VETHS)


def test_an_error_is_said_once(server, client, tmp_path):
    add_veths(server, client, VETHS)
    add_links(server, "br0", "br1")
    server.path(CONFIG).write_text("[br*]\nmode = native\n")
    log = tmp_path / "log"
    with log.open("w") as errors:
        daemon = server.spawn(NIXDP, "attach", "--all", "--foreground", stderr=errors)
    wait_for(lambda: "br0, br1: not served" in log.read_text(), "the start")
    assert log.read_text().count("no native XDP") == 1

    server.path(CONFIG).write_text("colour = red\n")
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: "and 21 more: " + CONFIG in log.read_text(), "the complaint")
    assert log.read_text().count("unknown key") == 1
    result = server.nixdp("reload", check=False)
    assert re.match(rf"nixdp: eth0, veth0, .* and 21 more: {CONFIG}:1: ", result.stderr)
    assert (result.returncode, result.stderr.count("unknown key")) == (1, 1)


@pytest.mark.parametrize("links", [
    ["link add g0 type veth peer name peer0"], ["tuntap add g0 mode tap"],
    ["link add g0 type bridge"],
    ["link add g0 type bridge", "tuntap add vnet0 mode tap", "link set vnet0 master g0"]],
    ids=["veth", "tap", "empty-bridge", "bridge"])
def test_links_to_guests_draw_one_note(server, links):
    server.ip(*links, "link add g1 type bridge")
    assert GUESTS not in server.nixdp("attach", "--check", "g0").stderr
    assert GUESTS in server.nixdp("attach", "--check", "g[0]").stderr
    for command in ["attach", "--check", "--all"], ["attach", "--all"], ["reload"]:
        errors = server.nixdp(*command).stderr
        assert errors.count(GUESTS) == 1 and "other-links = hide" in errors


@pytest.mark.parametrize("config, noted", [
    ("other-links = hide", False), ("other-links = show", False), ("qtypes = name", False),
    ("deny = fe80::/10", False), ("hide = mgmt0", False), ("hide = *", False),
    ("exclude = eth*", False), ("hide = eth*", True), ("deny = fe80::2", True),
    ("[mgmt0]\nother-links = hide", True)])
def test_what_restricts_the_guests_ends_the_note(server, config, noted):
    server.ip("tuntap add mgmt0 mode tun")
    server.path(CONFIG).write_text(config)
    assert (GUESTS in server.nixdp("attach", "--all").stderr) == noted


def test_the_first_guest_that_comes_later_draws_the_note(server):
    daemon = server.spawn(NIXDP, "attach", "br*", "--foreground")
    assert "waiting" in daemon.stdout.readline()
    add_links(server, "br0", "br1")
    wait_until_served(server, "br0", "br1")
    daemon.terminate()
    assert daemon.communicate(timeout=TIMEOUT)[1].count(GUESTS) == 1
