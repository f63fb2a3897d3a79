# SPDX-License-Identifier: MIT
"""`status` for a whole host: the summary, --check, and a reload that failed."""

import json
import os
import re
import signal
import time

import pytest

from lib.frames import NAME, NOOP
from lib.host import AS_NOBODY, NIXDP
from lib.instance import pids, send_signal, stopped, wait_until_served
from lib.releases import released_program
from lib.sets import CONFIG, add_links, metrics
from lib.wait import wait_for, wait_until_equal

BAD = "colour = red\n"


def summary(server, *words):
    """The heading's fields, the table's rows, and the rest."""
    text = server.nixdp("status", *words, check=False).stdout
    assert max(map(len, text.splitlines())) <= 100
    heading, table, rest = text.split("\n\n")
    return (dict(line.split(": ", 1) for line in heading.splitlines()),
            [line.split(None, 4) for line in table.splitlines()[1:]], rest)


def check(server, *words):
    result = server.nixdp("status", "--check", *words, check=False)
    assert result.stderr == "" and result.stdout.count("\n") == 1
    assert result.returncode == (0 if result.stdout.startswith("ok: ") else 1)
    return result.stdout.strip()


def assert_check_says(server, expected, *words):
    """A busy machine may make one check run out of time."""
    wait_until_equal(lambda: check(server, *words), expected)


def test_the_summary(server, probe):
    server.ip("link add down0 type bridge", "link add down1 type bridge")
    add_links(server, "wan0", "bad0", "skip0")
    server.path(CONFIG).write_text("exclude = skip*\n[bad0]\nmode = native\n"
                                   "[wan0]\nmode = none\nname = a.example, b\n")
    server.nixdp("attach", "--all")
    server.attach(interface="lo")
    for query in probe.query(NOOP), probe.query(NAME, "web1"):
        probe.ask(query)
    wait_until_equal(lambda: summary(server)[1], [
        ["lo", "ok", "tc", "0", "web1"], ["eth0", "ok", "tc", "2", "web1"],
        ["down0", "inactive", "tc", "0", "web1"], ["down1", "inactive", "tc", "0", "web1"],
        ["wan0", "ok", "none", "0", "a.example, b"], ["bad0", "unserved", "-", "-", "-"]])
    heading, _, rest = summary(server)
    assert heading == {"selected": "--all, except skip*; lo", "config": CONFIG,
                       "last reload": "none"}
    assert rest == ("warning: the link is down\n  on down0, down1\n"
                    "total: 6 links (3 ok, 2 inactive, 1 unserved), 2 answered\n")
    assert "bad0: not served" in server.nixdp("status").stderr

    assert [row[0] for row in summary(server, "wan0", "d*", "down1")[1]] == [
        "wan0", "down1", "down0"]
    assert server.nixdp("status", "-v").stdout.count("interface: ") == 5
    assert server.nixdp("status", "w*").stdout.startswith("interface: wan0\n")
    assert [each["interface"] for each in json.loads(
        server.nixdp("status", "--json", "d*").stdout)] == ["down0", "down1"]


def test_long_and_odd_names_stay_within_100_columns(server):
    odd = os.fsdecode(b"\x1b" * 15)
    down = [f"a-long-name-{number:03}" for number in range(20)]
    server.run("ip", "link", "add", odd, "type", "bridge")
    server.ip(*(f"link add {name} type bridge" for name in down))
    many = " ".join(f"name{number}.example.org" for number in range(9))
    server.path(CONFIG).write_text(f"name = {'x' * 60}.{'y' * 60}\n[eth0]\nname = {many}\n")
    server.nixdp("attach", "--all")
    _, rows, rest = summary(server)
    assert rows[0][4] == "name0.example.org, name1.example.org (+7)"
    assert rows[1][0] == r"\x1b" * 15 and re.fullmatch(r"x+\.\.\.", rows[1][4])
    assert rest.count("warning:") == 1 and all(name in rest for name in down)


def test_check(server, public_nixdp):
    assert_check_says(server, "failing: no interface is attached")
    server.ip("link add down0 type bridge")
    server.nixdp("attach", "down*")
    assert_check_says(server, "failing: answering on 0 of 1 link")
    server.nixdp("attach", "--all")
    assert_check_says(server, "ok: answering on 1 of 2 links")
    assert_check_says(server, "failing: x*: no such interface is attached", "eth0", "x*")
    server.attach(interface="down0")
    assert_check_says(server, "failing: down0 is inactive")
    assert_check_says(server, "ok: answering on 1 of 1 link", "eth*")
    server.nixdp("detach", "down0")

    server.path(CONFIG).write_text("[bad*]\nmode = native\n")
    server.nixdp("reload")
    add_links(server, "bad0", "bad1")
    assert_check_says(server, "failing: bad0, bad1 are unserved")
    refused = server.run(*AS_NOBODY, public_nixdp, "status", "--check", cwd="/", check=False)
    assert refused.returncode == 1 and "failing: no permission" in refused.stdout
    for word in "--json", "e[":
        result = server.nixdp("status", "--check", word, check=False)
        assert (result.returncode, result.stdout) == (2, "") and word in result.stderr


@pytest.mark.parametrize("victim", ["supervisor", "worker"])
def test_check_fails_for_a_process_that_hangs_or_dies(server, victim):
    add_links(server, "br0")
    server.nixdp("attach", "--all")
    pid = pids(server)[victim]
    with stopped(pid):
        assert_check_says(server, "failing: eth0, br0 are unresponsive")
    assert_check_says(server, "ok: answering on 2 of 2 links")
    send_signal(signal.SIGKILL, pid)
    assert_check_says(server, "failing: eth0, br0 are dead")


def test_check_ends_even_if_it_hangs_itself(server):
    """A FIFO in place of a record makes it wait for ever, as a stuck driver would."""
    server.attach()
    (record,) = server.path("/run/nixdp").glob("*.record")
    record.rename(record.with_suffix(".kept"))
    os.mkfifo(record)
    assert check(server).startswith("failing: no result within 800 ms")
    record.with_suffix(".kept").rename(record)


def test_a_check_in_a_hurry_still_finds_a_second_worker_that_hangs(server):
    names = [f"br{number}" for number in range(6)]
    add_links(server, *names)
    server.path(CONFIG).write_text("[br5]\nuser = daemon\n")
    server.nixdp("attach", "--all")

    def slow_check():
        return server.run("strace", "-f", "-o/dev/null", "-etrace=connect", "--seccomp-bpf",
                          "-einject=connect:delay_enter=160000:when=1", NIXDP, "status", "--check",
                          check=False).stdout

    wait_until_equal(slow_check, "ok: answering on at least 2 of 7 links\n")
    with stopped(pids(server, "br5")["worker"]):
        wait_until_equal(slow_check, "failing: br5 is unresponsive\n")


def reload_errors(server):
    return {name: status["reload_error"] for name, status in server.served().items()}


@pytest.mark.parametrize("selection", [["--all"], ["eth0", "br0"]], ids=["all", "named"])
def test_a_failed_reload_shows_until_one_succeeds(server, selection):
    add_links(server, "br0")
    server.nixdp("attach", *selection)
    assert (server.status()["last_reload"], metrics(server)["nixdp_reload_failed"]) == (None, 0)
    server.path(CONFIG).write_text(BAD)
    server.run("kill", "-HUP", pids(server)["supervisor"])
    wait_for(lambda: all(reload_errors(server).values()), "the failure")
    status = server.status()
    assert status["reload_error"].startswith(f"{CONFIG}:1: ") and status["health"] == "ok"
    assert abs(status["last_reload"] - time.time()) < 600
    heading, _, rest = summary(server)
    assert heading["last reload"].startswith("failed at ") and rest.count("colour") == 1
    assert "last reload: failed" in server.nixdp("status", "eth0").stdout
    assert_check_says(server, "ok: answering on 2 of 2 links; the last reload failed")

    server.path(CONFIG).unlink()
    server.nixdp("reload", "eth0")
    assert [metrics(server, *links)["nixdp_reload_failed"] for links in ([], ["eth0"])] == [1, 0]
    server.nixdp("reload")
    assert reload_errors(server) == {"eth0": None, "br0": None}
    assert summary(server)[0]["last reload"].startswith("succeeded at ")
    assert metrics(server)["nixdp_reload_failed"] == 0


def test_it_outlasts_the_links_and_ends_with_another_attach(server):
    server.nixdp("attach", "br*")
    server.path(CONFIG).write_text(BAD)
    server.nixdp("reload", check=False)
    assert "the last reload failed" in server.nixdp("status").stderr
    assert metrics(server)["nixdp_reload_failed"] == 1
    add_links(server, "br0")
    wait_until_served(server, "br0")
    assert "colour" in reload_errors(server)["br0"]
    server.path(CONFIG).unlink()
    server.nixdp("attach", "br*")
    assert (reload_errors(server), metrics(server)["nixdp_reload_failed"]) == ({"br0": None}, 0)


def test_a_failure_on_one_link_is_that_links_alone(server):
    add_links(server, "br0")
    server.nixdp("attach", "--all")
    server.path(CONFIG).write_text("[br0]\nmode = native\n")
    server.nixdp("reload", check=False)
    add_links(server, "br1")
    wait_until_served(server, "eth0", "br0", "br1")
    assert [name for name, error in reload_errors(server).items() if error] == ["br0"]


def test_the_last_release_is_summarised_and_checked(server, probe):
    add_links(server, "br0")
    server.run(released_program("0.2.0"), "attach", "--all")
    probe.ask(probe.query(NOOP))
    heading, rows, _ = summary(server)
    assert (heading["last reload"], rows[0]) == ("not known", ["eth0", "ok", "tc", "1", "web1"])
    assert_check_says(server, "ok: answering on 2 of 2 links")
    server.nixdp("detach", "eth0")
    assert json.loads(server.nixdp("stats", "--total", "--json", "eth*").stdout)[0]["xdp"][
        "noop"]["answered"] == 1
