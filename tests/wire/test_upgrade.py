# SPDX-License-Identifier: MIT
"""This build reads, takes over and removes what each release has attached, and reads its files.

The old processes and files are those of a real build of that release. Offloads, libxdp's dispatcher
and kernels without tcx are in tests/vm.
"""

import json
import signal
import struct

import pytest

from lib.frames import IPV4, NAME, NOOP, REFUSED, address_list, query
from lib.hooks import filters, qdiscs, tc_programs
from lib.host import NIXDP
from lib.instance import (assert_answers, assert_nothing_left, assert_one_instance, make_link_again,
                          pids, program_id, rename_link, run_time_file, run_time_files, send_signal,
                          wait_until_served)
from lib.load import Stream
from lib.maps import map_ids
from lib.probe import Probe
from lib.releases import MODES, released_program
from lib.responder import UNLIMITED
from lib.rights import with_only
from lib.sets import CONFIG, add_links, names_of
from lib.wait import TIMEOUT, wait_until_equal

# Every key of each release, away from its default.
SETTINGS = {"0.1.0": """\
name = a.example.org, b
allow = 2001:db8::/32
deny = fe80::bad
refuse = drop
qtypes = noop, name, ipv4
privacy-addresses = answer
user = daemon
[eth0]
mode = generic
rate-limit = 5000
source-rate-limit = 500
multicast = groups
multicast-delay = 20
dialect = draft-11
icmp4 = yes
proxy = /etc/proxied  # a comment
"""}
SETTINGS["0.2.0"] = SETTINGS["0.1.0"] + "[eth*]\nhide = lo\n"
PROXIED = "192.0.2.50 printer.example.org lp\n2001:db8::50 lp\n"


@pytest.fixture(params=[(version, mode) for version in MODES for mode in MODES[version]],
                ids="-".join)
def old(request, server):
    """A release's supervisor on eth0, with its `program` and its `mode`."""
    version, mode = request.param
    program = released_program(version)
    process = server.spawn(program, "attach", "eth0", "--foreground", "--mode", mode, *UNLIMITED)
    assert "answering" in process.stdout.readline()
    process.program, process.mode = program, mode
    return process


@pytest.fixture(params=MODES)
def release(request):
    """The program of each."""
    return released_program(request.param)


@pytest.fixture(params=[version for version in MODES if version != "0.1.0"])
def recent(request):
    """The program of each release that has sets, the tc hook and a record for each link."""
    return released_program(request.param)


def counts(mode, by_address=0, by_name=0):
    """The counters after so many Node Name queries."""
    expected = {"control.name.answered": by_address + by_name} if mode == "none" else {
        "xdp.name.answered": by_address, "xdp.name.passed": by_name,
        "control.name.answered": by_name}
    return {key: count for key, count in expected.items() if count}


def wait_for_counts(server, expected, interface="eth0"):
    wait_until_equal(lambda: dict(server.counters(interface)), expected)


def record_format(server, interface="eth0"):
    return struct.unpack_from("I", run_time_file(server, "record", interface).read_bytes())[0]


def assert_converted(server, at_least, interface="eth0"):
    """The link is this build's, and its entry in ni_counters goes on from the release's counts.

    What the old program counted during the takeover itself is in the record instead.
    """
    def dump(name):
        return json.loads(server.run("bpftool", "map", "dump", "id", maps[name]).stdout)

    status = server.status(interface)
    assert record_format(server, interface) == 3
    assert status["program_id"] == program_id(server, interface)
    if status["mode"] == "none":
        return
    maps, entry = map_ids(server, interface), 0
    if status["mode"] == "tc":
        entry = {each["key"]: each["value"] for each in dump("ni_entries")}[status["ifindex"]]
    in_map = sum(cpu["value"]["name"]["answered"] for cpu in dump("ni_counters")[entry]["values"])
    assert at_least <= in_map <= server.counters(interface)["xdp.name.answered"]


def streams(port):
    """One that the fast path can answer, and one for the control plane."""
    return (Stream(port, "fe80::1", query(NAME, subject)) for subject in ("fe80::1", "web1"))


def report(server, program, command):
    """What a program's `status` or `stats` says of eth0, but for what changes with time."""
    (found,) = json.loads(server.run(program, command, "eth0", "--json", check=False).stdout)
    return {key: value for key, value in found.items() if key != "uptime_seconds"}


def assert_includes(new, old):
    """A later release may add fields at any depth."""
    if not isinstance(old, dict):
        assert new == old
        return
    for key, value in old.items():
        assert_includes(new[key], value)


def kill_all(server):
    send_signal(signal.SIGKILL, *server.processes())
    wait_until_equal(server.processes, set())


# One link

def test_it_is_read_reloaded_and_detached(server, probe, old):
    assert_answers(probe)
    wait_for_counts(server, counts(old.mode, 1, 1))
    status = server.status()
    assert (status["health"], status["supervisor_pid"]) == ("ok", old.pid)
    assert "  names: web1\n" in server.nixdp("status").stdout
    for command in "status", "stats":
        assert_includes(report(server, NIXDP, command), report(server, old.program, command))

    server.path(CONFIG).write_text("name = bad!\n")
    refused = server.nixdp("reload", check=False)
    assert refused.returncode == 1 and f"{CONFIG}:1:" in refused.stderr
    server.path(CONFIG).write_text("name = reloaded\n")
    server.nixdp("reload")
    assert_answers(probe, "reloaded")
    wait_for_counts(server, counts(old.mode, 2, 2))

    server.nixdp("detach", "--all")
    assert old.wait(TIMEOUT) == 0
    assert_nothing_left(server)


def test_a_monitor_shows_its_queries_and_follows_the_takeover(server, probe, old):
    def assert_shows_both_paths():
        fast = "control" if old.mode == "none" else "xdp"
        for subject, path in ("fe80::1", fast), ("web1", "control"):
            probe.ask(probe.query(NAME, subject))
            assert_includes(json.loads(monitor.stdout.readline()), {
                "path": path, "source": "fe80::2", "type": "name", "subject": subject,
                "outcome": "answered"})

    monitor = server.spawn(NIXDP, "monitor", "eth0", "--json")
    assert monitor.stderr.readline() == "nixdp: eth0: watching\n"
    assert_shows_both_paths()
    server.attach("--mode", old.mode)
    assert "watching again" in monitor.stderr.readline()
    assert_shows_both_paths()


@pytest.mark.parametrize("arguments", ["eth0", "--all --icmp4"])
def test_it_is_taken_over_with_no_query_or_count_lost(server, ports, old, arguments):
    fast, slow = streams(ports[1])
    with fast, slow:
        before = fast.count
        server.nixdp("attach", *arguments.split(), "--mode", old.mode, *UNLIMITED)
        since = fast.count
    assert old.wait(TIMEOUT) == 0
    # Had the hook been empty for a moment, the control plane would have answered more.
    wait_for_counts(server, counts(old.mode, fast.count, slow.count))
    assert_converted(server, before + max(fast.count - since - 1, 0))
    assert_one_instance(server)
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


def test_a_takeover_may_move_it_to_another_hook(server, ports, old):
    mode = "native" if old.mode == "tc" else "tc"
    with Stream(ports[1], "fe80::1", query(NOOP)) as stream:
        server.attach("--mode", mode, *UNLIMITED)
    assert old.wait(TIMEOUT) == 0
    counters = server.counters()
    assert counters["xdp.noop.answered"] + counters["control.noop.answered"] == stream.count
    assert (server.status()["mode"], server.status()["fast_path"]) == (mode, "active")
    assert ("xdp" in server.link("eth0"), len(tc_programs(server))) == (mode != "tc", mode == "tc")
    server.nixdp("detach", "eth0")
    assert_nothing_left(server)


def test_what_its_worker_could_write_misleads_nobody(lab, server, probe, old):
    other = lab.host("other")
    other.attach(interface="lo")
    other.run("ping", "-c1", "-Nname", "::1")
    assert_answers(probe)
    with run_time_file(server, "state").open("r+b") as state:
        state.write(struct.pack("II", 7, map_ids(other, "lo")["ni_counters"]))
    assert list(server.served()) == ["eth0"]
    server.attach()
    assert server.counters() == counts(old.mode, 1, 1)


@pytest.mark.parametrize("command", ["attach", "detach"])
def test_a_dead_one_is_recovered(server, probe, old, command):
    assert_answers(probe)
    wait_for_counts(server, counts(old.mode, 1, 1))
    kill_all(server)
    wait_until_equal(lambda: server.status()["health"], "dead")
    assert_includes(report(server, NIXDP, "status"), report(server, old.program, "status"))
    assert server.counters() == counts(old.mode, 1, 1)
    server.nixdp(command, "eth0")
    if command == "attach":
        assert server.counters() == counts(old.mode, 1, 1)
        assert_answers(probe)
        assert_converted(server, 1 if old.mode == "none" else 2)
        server.nixdp("detach", "eth0")
    assert_nothing_left(server)


@pytest.mark.parametrize("command", ["attach", "detach"])
def test_its_program_is_not_left_behind_for_want_of_a_capability(server, probe, command):
    """0.1.0 has no .footprint file to tell which program is its own."""
    server.run(released_program("0.1.0"), "attach", "eth0", "--mode", "generic")
    probe.ask(probe.query(NOOP))
    limited = server.run("setpriv", "--bounding-set=-sys_admin", NIXDP, "detach", "eth0",
                         check=False)
    assert limited.returncode == 1 and "takes CAP_SYS_ADMIN" in limited.stderr
    if command == "attach":
        server.attach()
        probe.ask(probe.query(NOOP))
        assert server.counters() == {"xdp.noop.answered": 2}
        assert "xdp" not in server.link("eth0")
    server.nixdp("detach", "eth0")
    assert_nothing_left(server)


@pytest.mark.parametrize("command", ["attach", "detach"])
def test_four_capabilities_replace_or_remove_its_program(server, probe, recent, hook, command):
    server.run(recent, "attach", "eth0", "--mode", hook)
    old = program_id(server)
    probe.ask(probe.query(NOOP))
    if command == "attach":
        server.run(*with_only(), NIXDP, "attach", "eth0", "--mode", hook)
        assert_one_instance(server)
        assert program_id(server) != old
        probe.ask(probe.query(NOOP))
        # The old supervisor lends no map, so its fast path's count is lost.
        assert server.counters() == {"xdp.noop.answered": 1}
    server.run(*with_only(), NIXDP, "detach", "eth0")
    assert_nothing_left(server)


def test_its_delayed_replies_and_the_counters_of_a_removed_program_are_kept(server, probe, release):
    for mode in "generic", "none":
        server.run(release, "attach", "eth0", "--mode", mode, "--multicast-delay", 2000)
        probe.ask(probe.query(NAME))
    queries = [probe.query(NAME, dst="ff02::1") for _ in range(20)]
    probe.send(*queries)
    wait_until_equal(server.queries_seen_by_stack, 1 + len(queries))
    server.attach()
    assert {reply.nonce for reply in probe.collect(len(queries))} == {
        each.nonce for each in queries}
    assert server.counters()["xdp.name.answered"] == 1


@pytest.mark.parametrize("version", MODES)
def test_its_configuration_and_proxy_files_mean_the_same(server, probe, dual_stack, version):
    queries = [probe.query(NAME), probe.query(NAME, "lp"), probe.query(NAME, "2001:db8::50"),
               probe.query(IPV4, "printer"), probe.query(NAME, src="2001:db8::2")]
    program = released_program(version)
    server.path(CONFIG).write_text(SETTINGS[version])
    server.path("/etc/proxied").write_text(PROXIED)
    server.run(program, "attach", "eth0")
    status, replies = report(server, program, "status"), list(map(probe.ask, queries))
    assert replies[3].data == address_list("192.0.2.50")

    server.attach()
    assert_includes(server.status(), {
        key: status[key] for key in ("mode", "user", "config", "names", "policy", "proxy")})
    assert list(map(probe.ask, queries)) == replies


@pytest.mark.parametrize("killed", [False, True], ids=["alive", "killed"])
def test_its_tc_filter_is_replaced_and_removed_beside_another(server, probe, recent, killed):
    server.run("tc", "qdisc", "add", "dev", "eth0", "clsact")
    server.run("tc", "filter", "add", "dev", "eth0", "ingress", "bpf", "direct-action", "bytecode",
               "1,6 0 0 4294967295")  # classic BPF: go on to the next filter
    before = qdiscs(server), filters(server)
    for command in ["detach", "eth0"], ["attach", "eth0", "--icmp4"]:
        server.run(recent, "attach", "eth0", "--mode", "tc")
        assert server.status()["attachment"] == "clsact"
        if killed:
            kill_all(server)
        server.nixdp(*command)
        if "attach" in command:
            assert tc_programs(server) == [server.status()["program_id"]]
            with server.counting({"xdp.noop.answered": 1}):
                probe.ask(probe.query(NOOP))
            server.nixdp("detach", "eth0")
        assert (qdiscs(server), filters(server), run_time_files(server)) == (*before, [])


# A link's record

def test_a_former_name_keeps_its_section_in_force(server, probe, recent):
    server.path(CONFIG).write_text("[eth0]\ndeny = fe80::/10\n")
    server.run(recent, "attach", "eth0")
    rename_link(server, "eth0", "lan0")
    assert "by a former name" in server.attach(interface="lan0").stderr
    assert probe.ask(probe.query(NAME)).code == REFUSED


def test_a_dead_attachment_is_not_that_of_the_next_link_with_its_index(server, probe, recent):
    server.run(recent, "attach", "eth0", "--mode", "none")
    probe.ask(probe.query(NOOP))
    kill_all(server)
    make_link_again(server)
    assert "not attached" in server.nixdp("status", "eth0", check=False).stderr
    server.attach()
    assert server.counters() == {}


def test_an_inactive_link_fails_status_only_if_it_was_named(server, recent):
    server.ip("link add down0 type bridge")
    for links, status in ("down*", 0), ("down0", 1):
        server.run(recent, "attach", links)
        result = server.nixdp("status", "down0", check=False)
        assert result.returncode == status and "health: inactive" in result.stdout


# Sets

def test_a_set_is_read_reloaded_and_detached_word_by_word(server, recent):
    add_links(server, "eth1", "br0")
    server.path(CONFIG).write_text("[br*]\nmode = native\n")
    server.run(recent, "attach", "--follow", "eth*", "br*", "wan*", "aa", "bb")
    assert set(server.served()) == {"eth0", "eth1"}
    notes = server.nixdp("status").stderr
    assert "br0: not served: bridge" in notes and "nixdp: aa bb: waiting for a link" in notes

    server.path(CONFIG).write_text("name = reloaded\n")
    server.nixdp("reload")
    add_links(server, "wan0")
    wait_until_equal(lambda: names_of(server),
                     dict.fromkeys(["eth0", "eth1", "br0", "wan0"], "reloaded"))

    server.nixdp("detach", "aa", "eth*", "br0")
    assert program_id(server) is None
    add_links(server, "aa", "eth2", "bb")
    wait_until_served(server, "wan0", "bb")
    server.nixdp("detach", "--all")
    for name in "eth0", "wan0", "bb":
        assert_nothing_left(server, name)


def test_a_set_with_no_link_is_reloaded_and_detached(server, recent):
    server.run(recent, "attach", "wan*")
    assert server.nixdp("status").stderr == "nixdp: wan*: waiting for a link to serve\n"
    server.path(CONFIG).write_text("name = bad!\n")
    assert f"{CONFIG}:1:" in server.nixdp("reload", check=False).stderr
    server.nixdp("detach", "wan*")
    assert_nothing_left(server)


@pytest.mark.parametrize("links", ["--all", "eth*"])
def test_a_set_is_taken_over_with_no_query_or_count_lost(lab, server, ports, recent, links):
    ours, theirs = lab.connect(server, lab.host("neighbour"), ("eth1", "eth0"))
    add_links(server, "eth2")
    server.run(recent, "attach", links, *UNLIMITED)
    old_processes = server.processes()
    assert_answers(Probe(theirs, ours))
    fast, slow = streams(ports[1])
    with fast, slow:
        server.nixdp("attach", links, "--exclude", "eth2", *UNLIMITED)
    wait_for_counts(server, counts("tc", fast.count, slow.count))
    wait_for_counts(server, counts("tc", 1, 1), "eth1")
    assert_converted(server, 1, "eth1")
    assert program_id(server) == program_id(server, "eth1")
    assert program_id(server, "eth2") is None

    add_links(server, "eth3")
    wait_until_served(server, "eth0", "eth1", "eth3")
    assert_one_instance(server)
    assert old_processes.isdisjoint(server.processes())
    server.nixdp("detach", "--all")
    for name in "eth0", "eth1", "eth3":
        assert_nothing_left(server, name)


@pytest.mark.parametrize("killed", [False, True], ids=["alive", "killed"])
def test_a_set_in_several_modes_and_links_of_each_release_become_one_set(lab, server, ports, recent,
                                                                         killed):
    modes = {"eth0": "tc", "eth1": "tc", "eth2": "native", "eth3": "none", "first0": "generic"}
    client = ports[1].host
    links = [ports, *(lab.connect(server, client, (name, name)) for name in list(modes)[1:])]
    server.path(CONFIG).write_text("".join(f"[{name}]\nmode = {mode}\n"
                                           for name, mode in modes.items() if mode != "tc"))
    server.run(recent, "attach", "eth*")
    server.run(released_program("0.1.0"), "attach", "first0")
    # No two have the same counts, so that none can pass with another's.
    for count, (ours, theirs) in enumerate(links, 1):
        client.run("ping", "-Nname", f"-c{count}", "-i0.002", f"{ours.link_local}%{theirs.name}")
    if killed:
        kill_all(server)

    server.nixdp("attach", "--all")
    assert_one_instance(server)
    for count, (name, mode) in enumerate(modes.items(), 1):
        assert (server.status(name)["mode"], server.counters(name)) == (mode, counts(mode, count))
        assert_converted(server, count, name)
    assert program_id(server) == program_id(server, "eth1")
    server.nixdp("detach", "--all")
    for name in modes:
        assert_nothing_left(server, name)


def test_one_link_is_taken_from_a_set_that_goes_on(server, ports, probe, recent):
    add_links(server, "eth1")
    server.run(recent, "attach", "--all", *UNLIMITED)
    before, program = pids(server, "eth1"), program_id(server, "eth1")
    with Stream(ports[1], "fe80::1", query(NAME, "fe80::1")) as stream:
        server.attach("--name", "own", *UNLIMITED)
    assert server.counters() == counts("tc", stream.count)
    assert (record_format(server), record_format(server, "eth1")) == (3, 2)
    assert program_id(server) != program_id(server, "eth1") == program
    probe.collect(stream.count)
    add_links(server, "eth2")
    wait_until_equal(lambda: names_of(server), {"eth0": "own", "eth1": "web1", "eth2": "web1"})
    assert pids(server, "eth2") == before != pids(server)
    assert_answers(probe, "own")


@pytest.mark.parametrize("first", ["release", "build"])
def test_of_two_sets_the_later_gets_a_link_whichever_is_the_releases(server, recent, first):
    """Each supervisor reads the other's .set file."""
    earlier, later = (recent, NIXDP) if first == "release" else (NIXDP, recent)
    server.run(earlier, "attach", "--all", "--name", "all")
    server.run(later, "attach", "--follow", "wan*", "aa", "--exclude", "wan1", "--name", "later")
    add_links(server, "wan0", "wan1", "aa", "lan0")
    wait_until_equal(lambda: names_of(server), {
        "eth0": "all", "wan0": "later", "wan1": "all", "aa": "later", "lan0": "all"})
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


@pytest.mark.parametrize("command", ["attach", "detach"])
def test_a_dead_set_is_recovered(server, probe, recent, command):
    add_links(server, "eth1", "br0")
    server.path(CONFIG).write_text("[br0]\nmode = native\n")
    server.run(recent, "attach", "--all")
    assert {".set", ".unserved"} <= {path.suffix for path in run_time_files(server)}
    kill_all(server)
    assert [status["health"] for status in server.served().values()] == ["dead"] * 2
    server.nixdp(command, "--all")
    if command == "attach":
        wait_until_served(server, "eth0", "eth1")
        assert_answers(probe)
        server.nixdp("detach", "--all")
    for name in "eth0", "eth1":
        assert_nothing_left(server, name)
