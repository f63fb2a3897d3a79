# SPDX-License-Identifier: MIT
"""`scan --since` and `scan --watch`."""

import csv
import io
import json
import queue
import re
import signal
import socket
import threading
import time
from pathlib import Path

import pytest
from scapy.layers.inet6 import ICMPv6EchoRequest
from scapy.layers.l2 import ARP

from lib.host import NIXDP, ROOT
from lib.imitation import Imitation, conforming
from lib.name_protocols import LLMNR, MDNS, UdpImitation, answer, start_daemons, start_zeroconf
from lib.querier import (ETH_P_ALL, SCAN_TIMEOUT, firewall, frames_sent, ignore_ping,
                         link_of_hosts, scan, with_capabilities, with_one_mac, without_ipv6)
from lib.releases import released_program
from lib.wait import TIMEOUT, wait_for

CHANGED = 3


@pytest.fixture
def saved(tmp_path):
    return tmp_path / "lan.json"


def save(host, path, *arguments, program=NIXDP):
    path.write_text(host.run(program, "scan", "--json", *SCAN_TIMEOUT, *arguments).stdout)


def since(host, path, *arguments):
    """The (event, name) of each change. The exit status must agree, and nothing be amiss."""
    result = host.nixdp("scan", "--json", "--since", path, *SCAN_TIMEOUT, *arguments, check=False)
    changes = [(change["event"], change["name"]) for change in json.loads(result.stdout)]
    assert (result.returncode, result.stderr) == (CHANGED if changes else 0, "")
    return changes


def renumber(port, old, new):
    port.host.ip(f"address delete {old} dev eth0")
    port.add_address(new)


def plug(lab, number, state):
    lab.switch.ip(f"link set port{number} {'master br0' if state else 'nomaster'}")


def test_the_manuals_example_in_each_format(lab, saved):
    mine, db, old, web1, pi, same = link_of_hosts(lab, "db1", "old", "web1", "pi", "same")
    for port in db, old, web1, same:
        port.host.attach()
    start_daemons(mine, {pi.host: ["avahi-daemon"]})
    plug(lab, 4, False)
    mine.host.ip("neighbour flush dev eth0")
    save(mine.host, saved, "--ipv4")
    assert since(mine.host, saved, "--ipv4") == []
    assert mine.host.nixdp("scan", "-4", "--since", saved, *SCAN_TIMEOUT).stdout == ""

    plug(lab, 4, True)
    plug(lab, 2, False)
    db.host.attach("--name", "db2")
    renumber(web1, "192.0.2.4/24", "192.0.2.44/24")
    table, text, sheet = (
        mine.host.nixdp("scan", "-4", "--since", saved, *SCAN_TIMEOUT, *options, check=False)
        for options in ([], ["--json"], ["--csv"]))
    printed = re.search(r"lan.json\n(CHANGE.*?)```", (ROOT / "docs/inventory.md").read_text(), re.S)
    assert (table.returncode, table.stdout) == (CHANGED, printed[1])
    moved = json.loads(text.stdout)[-1]
    before = {"interface": "eth0", "mac": web1.mac, "name": "web1", "name_source": "ni",
              "ipv6_addresses": ["2001:db8::4", "fe80::4"], "ipv4_addresses": ["192.0.2.4"]}
    assert moved == {**before, "event": "moved", "time": moved["time"], "vendor": None,
                     "ipv4_addresses": ["192.0.2.44"], "previous": before}
    assert [(row["event"], row["name"], row["previous_name"], row["previous_ipv4_addresses"])
            for row in csv.DictReader(io.StringIO(sheet.stdout))] == [
        ("new", "pi.local", "", ""), ("renamed", "db2", "db1", "192.0.2.2"),
        ("gone", "old", "", ""), ("moved", "web1", "web1", "192.0.2.4")]


def test_a_file_of_the_last_release(lab, saved):
    """That had other escapes, no DNS-SD, and one row for an extender's hosts."""
    mine, web1, odd, hub, *behind = link_of_hosts(lab, "web1", "odd", "hub", "one", "other")
    for port in behind:
        without_ipv6(port)
    with_one_mac(lab, *behind)
    web1.host.attach()
    lab.enter_context(Imitation(odd, conforming("(a\u00a0b:c)")))
    start_zeroconf(hub.host, "hub.local", "192.0.2.4")
    start_daemons(mine, {port.host: ["avahi-daemon"] for port in behind})
    save(mine.host, saved, "--ipv4", program=released_program("0.2.0"))
    assert since(mine.host, saved, "--ipv4") == []
    web1.host.attach("--name", "web2")
    plug(lab, 3, False)
    assert since(mine.host, saved, "--ipv4") == [("renamed", "web2"), ("gone", None)]


def test_that_release_listed_our_second_port(lab, saved):
    mine, _, second = link_of_hosts(lab, "plain", "spare")
    second.host.ip(f"link set eth0 netns {mine.host.pid} name eth1")
    mine.host.ip("link set eth1 addrgenmode none up", "address add fe80::3/64 dev eth1 nodad")
    wait_for(lambda: mine.host.link("eth1")["operstate"] == "UP", "the second port")
    save(mine.host, saved, "eth0", program=released_program("0.2.0"))
    assert second.mac in saved.read_text() and since(mine.host, saved, "eth0") == []


def test_a_host_behind_an_extender_is_missed_beside_a_nameless_one(lab, saved):
    mine, *behind = link_of_hosts(lab, "pi", "plain")
    for port in behind:
        without_ipv6(port)
    with_one_mac(lab, *behind)
    start_daemons(mine, {behind[0].host: ["avahi-daemon"]})
    save(mine.host, saved, "--ipv4")
    assert [node["ipv4_addresses"] for node in json.loads(saved.read_text())] == [
        ["192.0.2.2"], ["192.0.2.3"]]
    plug(lab, 1, False)
    assert since(mine.host, saved, "--ipv4") == [("gone", "pi.local")]


def test_a_node_with_no_confirmed_address_can_be_gone(lab, saved):
    mine, box = link_of_hosts(lab, "box")
    without_ipv6(box)
    ignore_ping(box.host)
    box.add_address("192.0.2.22/24")
    save(mine.host, saved, "--ipv4")
    assert json.loads(saved.read_text())[0]["ipv4_addresses"] == []
    assert mine.host.nixdp("scan", "--ipv4", "--since", saved, *SCAN_TIMEOUT).stdout == ""
    plug(lab, 1, False)
    assert since(mine.host, saved, "--ipv4") == [("gone", None)]


def test_a_node_that_keeps_its_name_is_not_renamed(lab, saved):
    """One starts a second service, and the other is left with avahi."""
    mine, hub, pi = link_of_hosts(lab, "hub", "pi")
    start_zeroconf(hub.host, "alpha.local", "192.0.2.2")
    start_daemons(mine, {pi.host: ["avahi-daemon"]})
    pi.host.attach("--name", "web1")
    save(mine.host, saved, "--ipv4")
    start_zeroconf(hub.host, "b.local", "192.0.2.2")
    pi.host.nixdp("detach", "eth0")
    assert since(mine.host, saved, "--ipv4") == []


def test_a_node_that_is_silent_for_one_scan_is_not_gone(lab, saved):
    mine, port = link_of_hosts(lab, "web1")
    save(mine.host, saved)
    plug(lab, 1, False)
    tap = mine.host.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL))
    process = mine.host.spawn(NIXDP, "scan", "--since", saved, *SCAN_TIMEOUT)
    # Each scan sends one query to all nodes.
    for _ in range(2):
        while (frame := tap.recv(2048))[:6] != bytes.fromhex("333300000001") or frame[54] != 139:
            pass
    plug(lab, 1, True)
    assert (process.communicate()[0], process.returncode) == ("", 0)


def test_nodes_that_only_answer_when_they_are_asked_directly_are_not_gone(lab, saved):
    mine, shy, printer = link_of_hosts(lab, "shy", "printer")
    without_ipv6(printer)
    save(mine.host, saved, "--ipv4")
    ignore_ping(shy.host)
    mine.host.ip("neighbour flush dev eth0")
    assert since(mine.host, saved) == []
    plug(lab, 2, False)
    assert since(mine.host, saved) == [("gone", None)]


def test_with_ni_only_no_more_is_sent_and_ipv4_nodes_are_not_judged(lab, saved):
    mine, web1, printer = link_of_hosts(lab, "web1", "printer")
    without_ipv6(printer)
    save(mine.host, saved, "--ipv4")
    plug(lab, 1, False)
    mine.host.ip("neighbour flush dev eth0")
    with frames_sent(mine) as frames:
        result = mine.host.nixdp("scan", "--ni-only", "--since", saved, check=False)
    assert [line.split()[0] for line in result.stdout.splitlines()] == ["CHANGE", "gone"]
    assert web1.mac in result.stdout and "1 known node was not found" in result.stderr
    assert not [frame for frame in frames if ARP in frame and frame[ARP].op == 1]


def test_a_new_temporary_address_is_no_change_but_a_new_static_one_is(lab, saved):
    mine, laptop, server = link_of_hosts(lab, "laptop", "server")
    mine.add_address("2001:db8:1::1/64")
    first = laptop.add_temporary_address("2001:db8:1::2")
    save(mine.host, saved)
    laptop.host.ip("address delete 2001:db8:1::2/64 dev eth0 mngtmpaddr")
    second = laptop.add_temporary_address("2001:db8:1::2")
    assert first in saved.read_text() and first != second
    assert second in scan(mine.host, *SCAN_TIMEOUT)[0]["ipv6_addresses"]
    assert since(mine.host, saved) == []
    renumber(server, "2001:db8::3/64", "2001:db8::33/64")
    assert since(mine.host, saved) == [("moved", None)]


def test_a_node_on_another_of_the_links_has_moved(lab, saved, server, client):
    _, theirs = lab.connect(client, lab.host("db"), names=("eth1", "eth0"), neighbours=False)
    save(client, saved, "eth*")
    server.ip(f"link set eth0 address {theirs.mac}")
    theirs.host.ip("link set eth0 address 02:00:00:00:00:01")
    client.ip("neighbour flush dev eth0 nud permanent", "neighbour flush dev eth1")
    assert since(client, saved, "eth*") == [("moved", None)] * 2
    result = client.nixdp("scan", "--since", saved, "eth1", check=False)
    assert "also has nodes on eth0, which is not scanned" in result.stderr


@pytest.mark.parametrize("options", [[], ["--watch"]])
def test_a_file_of_other_links_is_refused(saved, client, options):
    saved.write_text(json.dumps([{**node, "interface": "lan0"} for node in scan(client)]))
    result = client.nixdp("scan", "--since", saved, *options, check=False)
    assert result.returncode == 1 and "is of lan0, and has no node on eth0" in result.stderr


def test_without_a_carrier_nothing_is_called_gone(saved, server, client):
    save(client, saved)
    server.ip("link set eth0 down")
    for link in "eth0", "eth*":
        result = client.nixdp("scan", "--since", saved, link, check=False)
        assert (result.returncode, result.stdout) == (1, "") and "no carrier" in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_may_be_saved_again_by_other_tools(saved, client, encoding):
    saved.write_text(json.dumps(scan(client, *SCAN_TIMEOUT), indent=2, sort_keys=True), encoding,
                     newline="\r\n")
    assert since(client, saved) == []


def test_a_bad_file_is_refused_before_anything_is_sent(saved, ports, client):
    [node] = scan(client, *SCAN_TIMEOUT)
    mistakes = {
        "it is empty": "", "line 1, column": json.dumps([node])[:-9], "not the list": "{}",
        "not the JSON of a scan": client.nixdp("scan", "--csv").stdout,
        "node 2: it is not a node": [node, 7], "other_names": json.loads(client.nixdp(
            "query", "--json", "-W", 1, "fe80::1", check=False).stdout),
        "it is a change": [{**node, "event": "new"}],
        "interrupted": [{**node, "interrupted": True}],
        '"mac" is not a MAC': [{**node, "mac": "02:00:00:00:00:011"}],
        '"address" is not': [{**node, "address": "fe80::1%eth0"}],
        'item 1 of "seen_ipv4"': [{**node, "seen_ipv4": [1]}],
        'no list "ipv6"': [{**node, "ipv6": 1}],
        "name by mDNS: a backslash": [{**node, "other_names": {"mdns": "a\\b"}}],
        "the limit of 16384 nodes": [{}] * 16385, "the limit of 16 MiB": " " * (17 << 20)}
    with frames_sent(ports[1]) as frames:
        for words, content in mistakes.items():
            saved.write_text(content if isinstance(content, str) else json.dumps(content))
            result = client.nixdp("scan", "--since", saved, check=False)
            assert (result.returncode, result.stdout) == (1, ""), words
            assert words in result.stderr and str(saved) in result.stderr
        assert "No such file" in client.nixdp("scan", "--since", "/none", check=False).stderr
    assert not [frame for frame in frames if frame.dst == "33:33:00:00:00:01"]


def test_text_from_the_file_stays_text(saved, client):
    [node] = scan(client, *SCAN_TIMEOUT)
    saved.write_text(json.dumps([node, {**node, "mac": "02:00:00:00:00:99", "names": ["\x1b[2J a"]},
                                 {**node, "interface": "\x1b[2J"}]))
    result = client.nixdp("scan", "--since", saved, *SCAN_TIMEOUT, check=False)
    assert r"\x1b[2J\x20a" in result.stdout and "\x1b" not in result.stdout + result.stderr


# Watching

class Watch:
    def __init__(self, host, *arguments):
        self.process = host.spawn(*with_capabilities("+net_raw"), "scan", "eth0", "--watch",
                                  *SCAN_TIMEOUT, *arguments)
        self._lines = queue.Queue()
        threading.Thread(target=lambda: list(map(self._lines.put, self.process.stdout)),
                         daemon=True).start()

    def line(self):
        """A change may wait for the scan that comes every 20 s."""
        return self._lines.get(timeout=2 * TIMEOUT)

    def event(self):
        event = json.loads(self.line())
        return event["event"], event["name"]

    def stop(self):
        """Returns its standard error."""
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait() == -signal.SIGINT and self._lines.empty()
        return self.process.stderr.read()


def test_a_box_shows_as_it_is_plugged_in_renumbered_and_unplugged(lab):
    mine, web1, box = link_of_hosts(lab, "web1", "box")
    plug(lab, 2, False)
    for port in web1, box:
        port.host.attach()
    watch = Watch(mine.host, "--json")
    assert watch.event() == ("new", "web1")
    assert "CapPrm:\t0000000000000000" in Path(f"/proc/{watch.process.pid}/status").read_text()
    plug(lab, 2, True)
    assert watch.event() == ("new", "box")
    renumber(box, "192.0.2.3/24", "192.0.2.33/24")
    plug(lab, 1, False)
    assert {watch.event(), watch.event()} == {("gone", "web1"), ("moved", "box")}
    plug(lab, 1, True)
    assert watch.event() == ("new", "web1")
    assert watch.stop() == ""


def test_a_name_that_comes_later_is_shown_and_the_rate_is_gentle(lab):
    """Load only stretches the time, so an upper bound on the rate is safe."""
    mine, port = link_of_hosts(lab, "lamp")
    with frames_sent(mine) as frames:
        watch = Watch(mine.host)
        assert watch.line().split()[:3] == ["TIME", "CHANGE", "NAME"]
        assert watch.line().split()[1:4] == ["new", "(no", "NI)"]
        lab.enter_context(UdpImitation(port, MDNS, lambda asked: [answer(asked, b"\4lamp\0")]))
        headings, line = watch.line(), watch.line()
        assert line.split()[1:3] == ["renamed", "lamp"]
        assert line.index("lamp") == headings.index("NAME")
        watch.stop()
    assert len(frames) / (frames[-1].time - frames[0].time) < 10


def test_a_protocol_that_answers_later_counts_from_then_on(lab):
    """The box that comes and goes brings on the scans."""
    mine, nas, _ = link_of_hosts(lab, "nas", "box")
    names = []
    lab.enter_context(UdpImitation(nas, LLMNR, lambda asked: [
        answer(asked, b"\3nas\0", 0x8000, repeat=True)]))
    lab.enter_context(UdpImitation(nas, MDNS, lambda asked: [
        answer(asked, name) for name in names[-1:]]))
    watch = Watch(mine.host, "--json")
    assert [watch.event(), watch.event()] == [("new", "nas"), ("new", None)]
    names.append(b"\3nas\5local\0")
    plug(lab, 2, False)
    assert watch.event() == ("gone", None)
    names.append(b"\5other\5local\0")
    plug(lab, 2, True)
    assert {watch.event(), watch.event()} == {("new", None), ("renamed", "other.local")}
    watch.stop()


def test_idle_links_do_not_pay_for_a_large_one(lab, ports, client):
    """The sweep of a /21 takes a minute's packets, so not even the pings of a pause may follow."""
    ports[1].add_address("10.0.0.1/21")
    for number in range(1, 8):
        idle = lab.spare_link(client, f"eth{number}", f"10.1.{number}.1/30")
    watch = Watch(client, "--json", "--ipv4", "eth*")
    assert watch.event()[0] == "new"
    with frames_sent(idle) as frames:
        time.sleep(5)
    assert not [frame for frame in frames if ICMPv6EchoRequest in frame]


@pytest.mark.parametrize("arguments, words",
                         [("lo", "no neighbours"), ("eth0 -4", "no IPv4 subnet")])
def test_it_refuses_what_a_scan_refuses(client, arguments, words):
    result = client.nixdp("scan", "--watch", *arguments.split(), check=False)
    assert result.returncode == 1 and words in result.stderr


def test_it_waits_for_a_carrier_warns_once_and_ends_with_its_link(lab):
    mine, box = link_of_hosts(lab, "box")
    without_ipv6(box)
    lab.switch.ip("link set port0 down")
    wait_for(lambda: mine.host.link("eth0")["operstate"] != "UP", "the carrier to go")
    watch = Watch(mine.host, "--json", "--subnet", "192.0.2.0/29")
    assert "no carrier" in watch.process.stderr.readline()
    firewall(mine.host, "udp dport 137 drop", hook="output")
    lab.switch.ip("link set port0 up")
    assert watch.event() == ("new", None)
    # Its ARP request gives it away.
    box.host.ip("link set eth0 address 02:00:00:00:00:77")
    renumber(box, "192.0.2.2/24", "192.0.2.3/24")
    box.host.run("ping", "-c1", "192.0.2.1")
    assert {watch.event(), watch.event()} == {("new", None), ("gone", None)}
    mine.host.ip("link delete eth0")
    assert watch.process.wait(TIMEOUT) == 1
    errors = watch.process.stderr.read()
    assert errors.count("could not ask by NetBIOS") == 1 and errors.endswith("eth0 has gone\n")


def test_it_can_start_from_a_file(lab, saved):
    mine, _, box = link_of_hosts(lab, "same", "box")
    save(mine.host, saved)
    box.host.attach()
    watch = Watch(mine.host, "--json", "--since", saved)
    assert watch.event() == ("renamed", "box")
    watch.stop()
