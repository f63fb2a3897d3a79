# SPDX-License-Identifier: MIT
"""The benchmark runs and reports. Its figures are not judged here."""

import importlib.util
import json
import shutil
import subprocess
import sys
from bisect import bisect_left, bisect_right
from ipaddress import ip_address, ip_network
from xml.etree import ElementTree

import pytest

from lib.host import NIXDP, ROOT

ROWS = ["least-noop", "floor-noop", "global-noop", "least-ipv6", "floor-ipv6", "load-ipv6",
        "least-ipv4", "floor-ipv4", "least-name", "load-many", "load-split", "load-second", "icmp4",
        "tc-floor", "tc", "bulk-auto", "control", "bystander-tcp6", "bystander-tcp6-tc",
        "bystander-tcp6-tun", "flood-forged", "flood-name", "latency-xdp"]


def bench(*arguments):
    return subprocess.run([ROOT / "tools/bench/bench.py", "--build", NIXDP.parent, "--rounds", "1",
                           "--round-ms", "5", *arguments], capture_output=True, text=True)


def publish(results, page):
    return subprocess.run([ROOT / "tools/bench/publish.py", results, page], capture_output=True,
                          text=True)


def small_study(build, call):
    """Runs a study of sets.py on a few links, and prints its rows as JSON."""
    script = f"""if True:
        import dataclasses, json, pathlib, sandbox, scale, sets, testbed
        sandbox.enter_sandbox()
        sets.SECONDS_TO_SETTLE = 0
        bed = testbed.Testbed(pathlib.Path({str(build)!r}), [])
        print(json.dumps([dataclasses.asdict(row) for row in {call}]))"""
    return subprocess.run([sys.executable, "-c", script], cwd=ROOT / "tools/bench",
                          capture_output=True, text=True)


def wrapped_build(path, script):
    """A build whose nixdp is a shell script, which finds the real one in $NIXDP."""
    (path / "tools").symlink_to(NIXDP.parent / "tools")
    (path / "nixdp").write_text(f'#!/bin/bash\nNIXDP="{NIXDP}"\n{script}\n')
    (path / "nixdp").chmod(0o755)
    return path


def test_short_run_is_reported_and_published(tmp_path):
    result = bench("--output", tmp_path, *ROWS)
    assert result.returncode == 0, result.stderr
    results = tmp_path / "results.json"
    run = json.loads(results.read_text())
    assert [row["key"] for row in run["results"]] == ROWS
    for row in run["results"]:
        assert row["title"] in result.stdout and row["value"] > 0 and row["baseline"] > 0
        judged = row["target"] and row["target"]["bound"]
        assert row["verdict"] in (("met", "missed") if judged else ("",))
    assert "NOOP, real load" in ElementTree.parse(tmp_path / "chart.svg").getroot().itertext()

    page = tmp_path / "performance.md"
    shutil.copy(ROOT / "docs/performance.md", page)
    before = page.read_text()
    assert "holds only some rows" in publish(results, page).stderr
    assert page.read_text() == before

    results.write_text(json.dumps(run | {"whole": True, "warning": "too crowded"}))
    assert "too crowded" in publish(results, page).stderr
    assert page.read_text() == before

    results.write_text(json.dumps(run | {"whole": True, "warning": ""}))
    assert publish(results, page).returncode == 0
    after = page.read_text()
    _, tables, _ = after.split("<!--")
    assert run["conditions"] in tables and "| Real load at the tc hook" in tables
    assert "least responder" in tables and "RFC 1788" not in tables and "RFC 1788" in result.stdout
    assert "Target" in result.stdout and "Target" not in tables
    assert after.split("<!--")[::2] == before.split("<!--")[::2]
    assert page.with_suffix(".svg").read_text() == (tmp_path / "chart.svg").read_text()


def test_the_least_responder_drops_a_query_with_any_word_damaged():
    script = f"""if True:
        import os, pathlib, contenders, frames, sandbox, speed, testbed
        sandbox.enter_sandbox()
        bed = testbed.Testbed(pathlib.Path({str(NIXDP.parent)!r}), list(os.sched_getaffinity(0)))
        sound = frames.node_addresses()
        setup = speed.least(sound).setup
        bed.start([setup])
        for at in set(range(frames.SOURCE_AT, len(sound.query), 4)) - {{sound.icmp_offset}}:
            damaged = frames.flip(sound.query, at, 1)
            contenders.Repeat(setup, damaged, contenders.XDP_DROP, sound).measure(bed, 1e-6)
            print(at, flush=True)"""
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT / "tools/bench",
                            capture_output=True, text=True)
    assert (result.returncode, len(result.stdout.split())) == (0, 15), result.stderr


def test_a_row_whose_name_starts_another_can_be_held():
    result = bench("tc", "--hold", "1")
    assert result.returncode == 0 and "running tc on" in result.stderr


def test_the_scan_is_set_beside_arp_scan(tmp_path):
    result = bench("--output", tmp_path, "scan-mixed")
    assert result.returncode == 0, result.stderr
    run = json.loads((tmp_path / "results.json").read_text())
    rows = {row["key"]: row for row in run["results"]}
    assert rows["scan-mixed-arp"]["baseline_title"] == "arp-scan"
    assert all(row["value"] > 0 for row in rows.values()) and len(rows) == 6


def test_a_list_of_targets_is_set_beside_one(tmp_path):
    result = bench("--output", tmp_path, "query-list")
    assert result.returncode == 0, result.stderr
    rows = json.loads((tmp_path / "results.json").read_text())["results"]
    assert [(row["key"], row["baseline_title"]) for row in rows] == [
        ("query-list-silent", "one target"), ("query-list-absent", "one target")]


def test_wrong_replies_end_the_run(tmp_path):
    """The responder is given another name of the same length behind the benchmark's back."""
    build = wrapped_build(tmp_path, 'exec "$NIXDP" "${@/bench./wrong.}"')
    result = bench("--build", build, "name")
    assert result.returncode == 1 and "wrong reply" in result.stderr


def test_a_program_that_does_not_answer_gets_no_figure(tmp_path):
    build = wrapped_build(tmp_path, '[ "$1" = attach ] && set -- "$@" --deny fe80::/10\n'
                                    'exec "$NIXDP" "$@"')
    result = bench("--build", build, "bystander-tcp6-tc")
    assert result.returncode == 1 and "wrong reply" in result.stderr
    result = small_study(build, "setattr(scale, 'TIMEOUT', 0.2) or sets.changes(bed, 2)")
    assert result.returncode == 1 and "never showed in the replies" in result.stderr


def test_many_links_are_set_beside_the_last_release(tmp_path):
    (tmp_path / "nixdp").symlink_to(NIXDP)
    (tmp_path / "release").mkdir()
    (tmp_path / "release/build").symlink_to(NIXDP.parent)
    result = small_study(tmp_path, "sets.against_release(bed, (6,), 1) + sets.changes(bed, 2)")
    assert result.returncode == 0, result.stderr
    attach, memory, changes = rows = json.loads(result.stdout)
    assert [row["key"] for row in rows] == ["release-6-attach", "release-6-memory",
                                            "release-changes"]
    assert attach["figure"] == attach["value"] / attach["baseline"]
    assert "maps" in memory["note"] and memory["value"] > 0 and memory["baseline"] > 0
    assert changes["value"] > 0 and changes["note"].startswith("last release: ")


def test_the_load_has_its_sources_and_rules_and_no_rule_denies_a_source():
    spec = importlib.util.spec_from_file_location("load", ROOT / "tools/bench/frames.py")
    load = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(load)
    allowed, *denied = map(ip_network, load.full_policy()[1::2])
    assert len(set(denied)) == 126 and len({rule.prefixlen for rule in denied}) > 60
    assert all(rule.subnet_of(allowed) and rule != allowed for rule in denied)
    starts = sorted(int(rule[0]) for rule in denied)
    ends = sorted(int(rule[-1]) for rule in denied)
    for word in load.NETWORK_WORD, load.HOST_WORD:
        sources = {int(ip_address(load.PEER_GLOBAL)) ^ bits << 96 - 8 * word
                   for bits in load.source_words(65536)}
        assert len(sources) == 65536
        assert all(bisect_right(starts, each) == bisect_left(ends, each) for each in sources)
        assert len({bisect_right(starts, each) for each in sources}) > 60


def test_rows_for_the_last_release_need_its_build(tmp_path):
    (tmp_path / "tools").symlink_to(NIXDP.parent / "tools")
    (tmp_path / "nixdp").symlink_to(NIXDP)
    result = bench("--build", tmp_path, "release", "noop")
    assert result.returncode == 0 and "leaving out the rows named release" in result.stderr
    assert "last release" not in result.stdout
    (tmp_path / "release").mkdir()
    (tmp_path / "release/build").symlink_to(NIXDP.parent)
    assert "last release" in bench("--build", tmp_path, "release-noop-tc").stdout


@pytest.mark.parametrize("arguments, message", [
    (["nosuch"], "there is no row 'nosuch'"),
    (["--rounds", "0"], "not a number from 1 to 1000"),
    (["--hold", "1"], "--hold takes one row"),
])
def test_wrong_usage(arguments, message):
    result = bench(*arguments)
    assert result.returncode == 2 and message in result.stderr
