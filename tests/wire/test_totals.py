# SPDX-License-Identifier: MIT
"""`stats --total`, the metrics of a whole host, and the alert rules on them."""

import json
import os
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from lib.frames import NAME, NOOP
from lib.host import NIXDP, ROOT
from lib.instance import assert_nothing_left, pids, send_signal, stopped, wait_until_served
from lib.probe import Probe
from lib.sets import CONFIG, add_links, metrics
from lib.wait import wait_until_equal

PROMTOOL = ROOT / os.environ.get("BUILD", "build") / "promtool"
RULES = ROOT / "tools/packaging/nixdp.rules.yml"


def total(server, *words):
    """The answers of the fast path and of the control plane."""
    (found,) = json.loads(server.nixdp("stats", "--total", "--json", *words).stdout)
    return tuple(sum(kind["answered"] for kind in found[path].values())
                 for path in ("xdp", "control"))


@pytest.fixture
def pod(lab, server, client):
    """Adds a link, and has a query answered on each path once it is served."""
    def add(name):
        probe = Probe(*reversed(lab.connect(server, client, (name, name))))
        wait_until_equal(lambda: server.served().get(name, {}).get("health"), "ok")
        with server.counting({"xdp.noop.answered": 1, "xdp.name.passed": 1,
                              "control.name.answered": 1}, name):
            probe.ask(probe.query(NOOP))
            probe.ask(probe.query(NAME, "web1"))

    return add


def test_it_has_the_shapes_of_one_link(server, probe, pod):
    server.nixdp("attach", "--all")
    probe.ask(probe.query(NOOP))
    pod("veth0")
    (found,) = json.loads(server.nixdp("stats", "--total", "--json").stdout)
    assert found.keys() == server.stats().keys()
    assert [found[key] for key in ("interface", "up", "answering", "in_kernel")] == [
        "total", True, True, True]
    assert [line.split() for line in server.nixdp("stats", "--total").stdout.splitlines()] == [
        ["total"], ["TYPE", "OUTCOME", "XDP", "CONTROL"], ["noop", "answered", "2", "0"],
        ["name", "answered", "0", "1"], ["name", "passed", "1", "0"]]
    assert set(metrics(server, "--total")) == {series.replace("eth0", "total")
                                               for series in metrics(server, "eth0")}
    text = server.nixdp("stats", "--total", "--prometheus").stdout
    subprocess.run([PROMTOOL, "check", "metrics"], input=text, text=True, check=True)
    server.ip("link property add dev veth0 altname pod0")
    assert [total(server, *words) for words in (["eth0"], ["v*"], ["pod0", "v*"], ["x*"])] == [
        (1, 0), (1, 1), (1, 1), (0, 0)]

    stats = server.spawn(NIXDP, "stats", "--total", "--json", "--interval", "0.1")
    assert json.loads(stats.stdout.readline())[0]["per_second"]["xdp"]["noop"]["answered"] == 0


def exclude(server, _):
    server.path(CONFIG).write_text("exclude = veth*\n")
    server.nixdp("reload")


WAYS_OUT = {
    "deleted": lambda server, _: server.ip("link delete veth0"),
    "detached": lambda server, _: server.nixdp("detach", "veth0"),
    "moved": lambda server, lab: server.ip(f"link set veth0 netns {lab.host('other').pid}"),
    "renamed": lambda server, _: server.ip("link set veth0 down", "link set veth0 name old0"),
    "port": lambda server, _: server.ip("link add old1 type bridge", "link set veth0 master old1"),
    "excluded": exclude,
}


@pytest.mark.parametrize("way", WAYS_OUT)
def test_a_link_that_leaves_stays_in_the_sum(lab, server, pod, hook, way):
    server.nixdp("attach", "--all", "--exclude", "old*", "--mode", hook)
    pod("veth0")
    WAYS_OUT[way](server, lab)
    assert total(server) == total(server, "veth*") == (1, 1)
    wait_until_served(server, "eth0")
    assert [total(server, pattern) for pattern in ("*", "veth*", "eth*")] == [(1, 1)] * 2 + [(0, 0)]
    server.nixdp("attach", "--all", "--exclude", "old*")
    assert total(server) == (1, 1)
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


def test_so_does_one_that_its_supervisor_has_not_seen_go(server, pod):
    server.nixdp("attach", "--all")
    pod("veth0")
    processes = pids(server)
    with stopped(processes["supervisor"]):
        server.ip("link delete veth0")
        assert total(server, "veth*") == (1, 1)
        send_signal(signal.SIGKILL, *processes.values())
    server.nixdp("attach", "--all")
    assert total(server, "veth*") == (1, 1)


def test_it_never_goes_down_while_links_come_and_go(server, pod):
    def churn():
        for number in range(12):
            pod(f"veth{number % 5}")
            if number % 2:
                server.nixdp("detach", f"veth{number % 5}")
            server.ip(f"link delete veth{number % 5}")

    server.nixdp("attach", "veth*")
    readings = []
    with ThreadPoolExecutor() as pool:
        churning = pool.submit(churn)
        while not churning.done():
            readings.append(total(server, "veth*"))
        churning.result()
    assert all(list(path) == sorted(path) for path in zip(*readings))
    assert total(server, "veth*") == (12, 12)


def test_the_counts_of_many_names_take_bounded_room(server, client):
    names = [f"veth{number * 7919:06x}" for number in range(270)] + ["wan0"]
    server.ip(*(f"link add {name} type veth peer name {name} netns {client.pid}" for name in names))
    for host, address in (server, "fe80::1"), (client, "fe80::2"):
        host.ip(*(line for name in names for line in (
            f"link set {name} addrgenmode none group 7 up",
            f"address add {address}/64 dev {name} nodad")))
    server.nixdp("attach", "--all", "--mode", "none")
    client.run("sh", "-ec", 'for name; do ping -c1 -Nname "fe80::1%$name"; done', "-", *names)
    server.ip("link delete group 7")
    wait_until_equal(lambda: len(list(server.path("/run/nixdp").glob("*.state"))), 1)
    assert [total(server, *words) for words in ([], ["veth*"], ["wan*"])] == [
        (0, 271), (0, 270), (0, 1)]
    (kept,) = server.path("/run/nixdp").glob("*.departed")
    assert kept.stat().st_size < 700_000


def links_by_health(server, *words):
    return {series.split('"')[1]: count for series, count in metrics(server, *words).items()
            if series.startswith("nixdp_links")}


def test_links_are_counted_by_health_even_with_nothing_attached(server):
    none = dict.fromkeys(["ok", "inactive", "unresponsive", "dead", "unserved"], 0)
    assert links_by_health(server) == links_by_health(server, "--total", "veth*") == none
    server.ip("link add down0 type bridge")
    add_links(server, "bad0")
    server.path(CONFIG).write_text("[bad0]\nmode = native\n")
    server.nixdp("attach", "--all")
    assert links_by_health(server, "--total") == none | {"ok": 1, "inactive": 1, "unserved": 1}
    assert links_by_health(server, "e*") == none | {"ok": 1}
    worker = pids(server)["worker"]
    with stopped(worker):
        assert links_by_health(server)["unresponsive"] == 2
    send_signal(signal.SIGKILL, worker)
    wait_until_equal(lambda: links_by_health(server), none | {"dead": 2})


def test_the_alerts_fire_on_what_nixdp_prints(server, tmp_path):
    """promtool plays each state's real metrics for 20 minutes."""
    def case(alerts, rising="", age="0+60x20"):
        series = {name: f"0+{6000 if rising and rising in name else 0}x20" if "_total" in name
                  else f"{value}+0x20" for name, value in metrics(server, "--total").items()}
        series['node_textfile_mtime_seconds{file="/var/lib/node/nixdp.prom"}'] = age
        return {"interval": "1m",
                "input_series": [{"series": name, "values": each} for name, each in series.items()],
                "promql_expr_test": [{
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": "20m",
                    "exp_samples": [{"labels": f'{{alertname="Nixdp{name}"}}', "value": 1}
                                    for name in alerts]}]}

    cases = [case(["NotAnswering"])]
    server.nixdp("attach", "--all")
    cases += [case([], rising='"answered"'), case(["Flooded"], rising='"shed"'),
              case(["MetricsStale"], age="0+0x20")]
    server.path(CONFIG).write_text("colour = red\n")
    server.nixdp("reload", check=False)
    cases.append(case(["ReloadFailed"]))
    with stopped(pids(server)["worker"]):
        cases.append(case(["NotAnswering", "LinksFailing", "ReloadFailed"]))

    (tmp_path / "cases.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": cases}))
    subprocess.run([PROMTOOL, "check", "rules", RULES], check=True)
    subprocess.run([PROMTOOL, "test", "rules", tmp_path / "cases.yml"], check=True)
    assert len(re.findall("- alert:", RULES.read_text())) == 5
