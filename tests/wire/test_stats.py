# SPDX-License-Identifier: MIT
"""`nixdp stats` in its three forms."""

import json
import os
import re
import signal
import subprocess

import pytest

from lib.frames import IPV4, NAME, NOOP
from lib.host import NIXDP, ROOT
from lib.wait import wait_for

PROMTOOL = ROOT / os.environ.get("BUILD", "build") / "promtool"


@pytest.fixture
def asked(server, probe):
    """Three NOOPs for XDP, and two queries by name for the control plane."""
    server.attach("--mode", "native")
    with server.counting({"xdp.noop.answered": 3, "xdp.name.passed": 2, "control.name.answered": 1,
                          "control.name.foreign_subject": 1}):
        probe.send(*(probe.query(NOOP) for _ in range(3)),
                   probe.query(NAME, "web1"), probe.query(NAME, "other"))


def test_the_table_has_the_rows_that_are_not_zero(server, asked):
    assert [line.split() for line in server.nixdp("stats").stdout.splitlines()] == [
        ["eth0"],
        ["TYPE", "OUTCOME", "XDP", "CONTROL"],
        ["noop", "answered", "3", "0"],
        ["name", "answered", "0", "1"],
        ["name", "foreign_subject", "0", "1"],
        ["name", "passed", "2", "0"],
    ]


def test_every_json_field_is_documented(server, asked):
    page = (ROOT / "docs/monitoring.md").read_text()
    keys = set(re.findall(r'"(\w+)":', json.dumps(server.stats())))
    assert len(keys) > 25
    assert keys - set(re.findall(r"`(\w+)`", page)) == set()


def test_prometheus(server, asked):
    server.attach(interface="lo")
    text = server.nixdp("stats", "--prometheus", "eth0", "lo", "eth0").stdout
    subprocess.run([PROMTOOL, "check", "metrics"], input=text, text=True, check=True)
    lines = [line.split() for line in text.splitlines() if line[0] != "#"]
    samples = dict(lines)
    assert len(samples) == len(lines)
    assert samples['nixdp_up{interface="eth0"}'] == "1"
    series = 'nixdp_queries_total{interface="%s",path="xdp",qtype="noop",outcome="answered"}'
    assert (samples[series % "eth0"], samples[series % "lo"]) == ("3", "0")


def test_a_repeated_name_is_read_once(server):
    def connections(*names):
        trace = server.run("strace", "-etrace=connect", NIXDP, "stats", *names).stderr
        return trace.count('.info"')

    server.attach()
    assert connections("eth0", "eth0") == connections("eth0") > 0


def test_a_dead_instance_is_down_and_keeps_its_counters(server, asked):
    os.kill(server.status()["worker_pid"], signal.SIGKILL)
    wait_for(lambda: not server.processes())
    assert 'nixdp_up{interface="eth0"} 0' in server.nixdp("stats", "--prometheus").stdout
    assert [server.stats()[key] for key in ("up", "answering", "in_kernel")] == [False] * 3
    assert "not answering" in server.nixdp("stats").stdout
    assert server.counters()["xdp.noop.answered"] == 3


def test_counters_outlast_a_time_without_xdp(server, probe, asked):
    before = server.counters()
    server.attach("--mode", "none")
    assert server.counters() == before
    server.attach("--mode", "generic")
    probe.ask(probe.query(NOOP))
    assert server.counters()["xdp.noop.answered"] == 4


def test_rates_follow_the_traffic(server, probe, asked):
    stats = server.spawn(NIXDP, "stats", "eth0", "--json", "--interval", "0.2")
    readings = (json.loads(line)[0] for line in stats.stdout)
    assert next(readings)["per_second"]["xdp"]["noop"]["answered"] == 0
    probe.ask(probe.query(IPV4))
    reading = next(each for each in readings if each["xdp"]["ipv4"]["answered"])
    assert 0 < reading["per_second"]["xdp"]["ipv4"]["answered"] <= 1 / 0.2
    assert next(readings)["per_second"]["xdp"]["ipv4"]["answered"] == 0
    server.nixdp("detach", "eth0")
    stats.communicate()
    assert stats.returncode == 1


def test_the_live_table_has_rate_columns(server, asked):
    stats = server.spawn(NIXDP, "stats", "--interval", "0.1")
    lines = [stats.stdout.readline().split() for _ in range(3)]
    assert lines[1][-2:] == ["XDP/s", "CONTROL/s"]
    assert lines[2] == ["noop", "answered", "3", "0", "0.0", "0.0"]


@pytest.mark.parametrize("arguments", [
    ["--json", "--prometheus"], ["--interval"],
    *(["--interval", value] for value in ("0", "5x", "-1", "nan", "1e1", "", "99999", "1.2.3"))])
def test_wrong_usage(server, arguments):
    result = server.nixdp("stats", *arguments, check=False)
    assert result.returncode == 2 and arguments[0] in result.stderr
