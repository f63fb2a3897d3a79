# SPDX-License-Identifier: MIT
"""ni_view, as bpftool prints it, against the wire, the counters and the published tables."""

import json
import re
import signal
import time
from bisect import bisect_left
from collections import Counter
from ipaddress import IPv6Address, ip_address, ip_network

import pytest

from lib.frames import (A, G, IPV4, IPV6, L, NAME, NOOP, REFUSED, address_list, dns_name,
                        parse_address_list, ttl)
from lib.hooks import remove_tc_program
from lib.instance import pids, rename_link, send_signal, stopped
from lib.maps import dump_map, link_state, map_ids, views
from lib.probe import Probe
from lib.responder import By, Responder
from lib.sets import CONFIG, add_links
from lib.wait import wait_for, wait_until_equal

TOLD, HIDDEN, LEFT = "addresses_told", "addresses_hidden", "addresses_left_to_control_plane"
LONG_NAME = "a" * 60 + ".example.com"  # it goes on in ni_bodies
LONGEST_NAME = ".".join(["a" * 63] * 3 + ["b" * 61])
SUBJECT, HEADERS_SIZE, COLUMNS = 0x04, 70, 17

with_each_program = pytest.mark.parametrize("mode", ["native", "generic", "tc"])


def items(text):
    return text.split(", ") if text else []


def addresses(text):
    return {item.split()[0] for item in items(text)}


def view_of(host, interface="eth0"):
    return views(host, interface)[interface]


def fates(view):
    return {field: set(items(view[field])) for field in (TOLD, HIDDEN, LEFT)}


def follow(host, interface="eth0"):
    """A function that dumps the views of the link's program, and asks nothing of nixdp."""
    command = "bpftool", "map", "dump", "id", map_ids(host, interface)["ni_view"]
    return lambda: {each["value"]["link"]: each["value"]
                    for each in json.loads(host.run(*command).stdout)}


def allows(view, source):
    """By the view's own words."""
    rules = [(network.prefixlen, field == "sources_denied")
             for field in ("sources_allowed", "sources_denied")
             for network in map(ip_network, items(view[field])) if ip_address(source) in network]
    return bool(rules) and not max(rules)[1]


class Tables:
    """What was published for eth0, decoded from the dumps of the other maps."""

    def __init__(self, host):
        self.state = link_state(host)
        self.host = self.state["hosts"][self.state["live"]]
        self.slots, self.answers, self.bodies, self.policies = (
            [each["value"] for each in dump_map(host, name)]
            for name in ("ni_addresses", "ni_answers", "ni_bodies", "ni_policy"))

    def data(self, answer):
        cells = [answer["body"], *self.bodies[answer["cell"]:][:20]]
        data = b"".join(bytes(cell["bytes"]) for cell in cells)
        return data[:answer["frame_size"] - HEADERS_SIZE]

    def subjects(self):
        found = [IPv6Address(bytes(slot["address"])) for table in self.host["tables"]
                 for slot in self.slots[table["first"]:][:table["count"]]
                 if slot["flags"] & SUBJECT]
        return {str(address.ipv4_mapped or address) for address in found}

    def listed(self):
        """Under the A flag, with all scopes."""
        row = self.answers[self.host["node_row"]:][:COLUMNS]
        return {address for answer, size in ((row[(L | G) >> 2], 16), (row[-1], 4))
                for address, _ in parse_address_list(self.data(answer), size)}

    def allows(self, source):
        def span(axis, value):
            return bisect_left(axis["last"][value >> 63], value % 2**63)

        policy = self.policies[self.host["policies"][0]]
        network, host = divmod(int(source), 2**64)
        verdict = policy["verdicts"][span(policy["networks"], network)]
        if verdict < 2:
            return bool(verdict)
        byte, bit = divmod(span(policy["hosts"], host), 8)
        return bool(policy["rows"][verdict - 2][byte] >> bit & 1)

    def rate(self, which):
        return (10**9 << 16) // self.state["limiter"]["rates"][which]["interval"]


@pytest.fixture
def temporary(lab, ports, responder, dual_stack):
    """Serves a host with an address of every sort, and returns the temporary one."""
    lab.spare_link(ports[0].host, "eth1", "2001:db8:1::1/64", "198.51.100.1/24")
    lab.spare_link(ports[0].host, "docker0", "172.17.0.1/16")
    address = ports[0].add_temporary_address("2001:db8:7::1")
    responder.attach("--name", f"{LONG_NAME},web1", "--hide", "docker0",
                     "--allow", "2001:db8::/32,2001:db8:bad::7", "--deny", "2001:db8:bad::/48",
                     "--rate-limit", 7777, "--source-rate-limit", 333)
    return address


@with_each_program
def test_it_says_what_the_link_does(server, responder, probe, mode, temporary):
    view = view_of(server)
    assert fates(view) == {
        TOLD: {"fe80::1", "2001:db8::1", "2001:db8:7::1", "192.0.2.1", "fe80::3 on eth1",
               "2001:db8:1::1 on eth1", "198.51.100.1 on eth1"},
        HIDDEN: {f"{temporary} (temporary)", "127.0.0.1 on lo", "::1 on lo", "fe80::5 on docker0",
                 "172.17.0.1 on docker0"},
        LEFT: set(),
    }
    assert view.items() >= {
        "mode": mode, "fast_path": "answering, for as long as its worker runs",
        "worker_pid": pids(server)["worker"], "names": f"{LONG_NAME}, web1",
        "sources_allowed": "fe80::/10, 2001:db8::/32, 2001:db8:bad::7/128",
        "sources_denied": "2001:db8:bad::/48", "query_types": "noop, name, ipv6, ipv4",
        "left_out_of_this_view": "nothing"}.items()
    assert view["source_rule"].endswith("refused")

    told, hidden = addresses(view[TOLD]), addresses(view[HIDDEN])
    names = ttl() + b"".join(map(dns_name, items(view["names"])))
    for qtype, flags, version in (IPV6, A | L | G, 6), (IPV4, A, 4):
        expected = address_list(*(each for each in told if ip_address(each).version == version))
        responder.answers(probe.query(qtype, flags=flags), expected, flags=flags)
    subjects = told - {"fe80::3"}
    with responder.expecting({"name.answered": len(subjects)}, By.XDP):
        assert {probe.ask(probe.query(NAME, each)).data for each in subjects} == {names}
    assert probe.replies_to(*(probe.query(NAME, each) for each in hidden)) == []
    for source in "2001:db8::2", "2001:db8:bad::2", "2001:db8:bad::7", "2001:db9::2":
        assert (probe.ask(probe.query(NOOP, src=source)).code != REFUSED) == allows(view, source)


@with_each_program
def test_it_says_what_was_published(server, temporary):
    view, tables = view_of(server), Tables(server)
    assert addresses(view[TOLD]) == tables.listed() == tables.subjects() | {"fe80::3"}
    assert not addresses(view[HIDDEN]) & tables.listed()
    assert tables.data(tables.host["welcome"][NAME]) == (
        ttl() + b"".join(map(dns_name, items(view["names"]))))
    for network in map(ip_network, items(view["sources_allowed"]) + items(view["sources_denied"])):
        for source in network[0] - 1, network[0], network[-1], network[-1] + 1:
            assert tables.allows(source) == allows(view, source), source
    assert view["reply_limit"] == f"{tables.rate('interface')} a second" == "7777 a second"
    assert view["reply_limit_per_source"] == f"{tables.rate('source')} a second" == "333 a second"
    assert view["ni_counters_key"] == tables.state["entry"]


@with_each_program
def test_the_program_lists_it_and_it_is_short(server, responder, dual_stack):
    responder.attach()
    view_id = map_ids(server)["ni_view"]
    program = server.run("bpftool", "prog", "show", "id", server.status()["program_id"]).stdout
    assert str(view_id) in re.search(r"map_ids (\S+)", program)[1].split(",")
    dump = server.run("bpftool", "map", "dump", "id", view_id).stdout
    assert len(dump.splitlines()) < 30
    (element,) = json.loads(dump)
    assert element["key"] == server.link("eth0")["ifindex"]
    assert addresses(element["value"][TOLD]) == {"fe80::1", "2001:db8::1", "192.0.2.1"}


def test_it_is_found_by_name(server):
    server.attach("--name", LONGEST_NAME)
    ours = f'"names": "{LONGEST_NAME}",'
    # bpftool gives up if another instance's map goes while it looks.
    wait_for(lambda: ours in server.run(*"bpftool map dump name ni_view".split(),
                                        check=False).stdout)


def test_what_the_control_plane_must_answer_is_left_to_it(server, ports, probe, hook):
    ports[0].add_address("192.0.2.1/24", "2001:db8::1/64 valid_lft 900 preferred_lft 900")
    temporary = ports[0].add_temporary_address("2001:db8:7::1")
    responder = Responder(probe, hook)
    responder.attach("--dialect", "draft-09", "--privacy-addresses", "answer")
    view = view_of(server)
    assert addresses(view[TOLD]) == {"fe80::1", "192.0.2.1"}
    assert addresses(view[LEFT]) == {"2001:db8::1", "2001:db8:7::1", temporary}
    for field, by in (TOLD, By.XDP), (LEFT, By.CONTROL):
        for address in map(ip_address, addresses(view[field])):
            query = (probe.query(IPV4) if address.version == 4 else
                     probe.query(IPV6, dst=str(address), flags=L if address.is_link_local else G))
            assert address.packed in responder.ask(query, by).data


def test_it_shows_no_more_than_may_be_asked(lab, server, probe, dual_stack):
    lab.spare_link(server, "eth1")
    server.attach("--qtypes", "ipv4", "--refuse", "drop", "--icmp4", "--rate-limit", 0,
                  "--source-rate-limit", 300_000_000)
    view = view_of(server)
    assert (view["names"], view["query_types"]) == ("", "ipv4")
    assert set(items(view[TOLD])) == {"192.0.2.1", "fe80::1 (only as a subject)",
                                      "2001:db8::1 (only as a subject)"}
    assert "fe80::3 on eth1" in items(view[HIDDEN])
    assert view["sources_allowed"] == "fe80::/10, 169.254.0.0/16, 192.0.2.0/24"
    assert view["sources_denied"] == "192.0.2.255/32"
    assert view["source_rule"].endswith("dropped")
    assert (view["reply_limit"], view["reply_limit_per_source"]) == ("none", "300000000 a second")
    with server.counting({"xdp.name.denied": 1, "xdp.ipv6.denied": 1, "xdp.ipv4.answered": 1}):
        probe.send(probe.query(NAME), probe.query(IPV6, flags=A | L), probe.query(IPV4))


def test_a_paused_or_idle_link_does_not_claim_to_answer(server, client, probe):
    def summary():
        view = read()["eth0"]
        return view["fast_path"].split(";")[0], view[TOLD], view[LEFT]

    server.attach("--mode", "native")
    read = follow(server)
    client.run("ethtool", "--features", "eth0", "gro", "off")
    wait_until_equal(summary, ("paused: the veth's peer would drop its replies", "", "fe80::1"))
    Responder(probe, "native").ask(probe.query(NAME), By.CONTROL)
    client.run("ethtool", "--features", "eth0", "gro", "on")
    server.ip("address flush dev eth0", "address add 192.0.2.1/24 dev eth0")
    wait_until_equal(summary, ("idle: the link has no IPv6 address", "", "192.0.2.1"))
    server.ip("link set eth0 down")
    wait_until_equal(summary, ("idle: the link is down", "", ""))


def test_it_follows_each_change_within_a_second(server, hook):
    def is_prompt(field, expected, link="eth0"):
        start = time.monotonic()
        wait_until_equal(lambda: {name: view[field] for name, view in read().items()},
                         {link: expected})
        return time.monotonic() - start < 1

    def change_address(number):
        server.ip("address flush dev eth0 scope global", f"address add 192.0.2.{number} dev eth0")
        return is_prompt(TOLD, f"fe80::1, 192.0.2.{number}")

    def change_host_name(number):
        server.set_hostname(f"db{number}")
        return is_prompt("names", f"db{number}")

    def reload(number):
        server.path(CONFIG).write_text(f"deny = fe80::ba{number}\n")
        server.nixdp("reload")
        return is_prompt("sources_denied", f"fe80::ba{number}/128")

    def rename(number):
        rename_link(server, *read(), f"lan{number}")
        return is_prompt("mode", hook, f"lan{number}")

    server.attach("--mode", hook)
    read = follow(server)
    for change in change_address, change_host_name, reload, rename:
        # A busy machine may hold up any one try.
        assert any(map(change, range(1, 4))), change.__name__


def test_it_names_the_worker_that_wrote_it(server, hook):
    server.attach("--mode", hook)
    first, read = pids(server), follow(server)
    with stopped(first["supervisor"]):
        send_signal(signal.SIGKILL, first["worker"], first["supervisor"])
    wait_until_equal(server.processes, set())
    assert read()["eth0"]["worker_pid"] == first["worker"]
    for _ in "a dead worker's successor", "a live one's":
        server.attach("--mode", hook)
        assert view_of(server)["worker_pid"] == pids(server)["worker"] != first["worker"]


def test_links_that_share_a_program_have_their_own_views_and_counters(lab, server, probe):
    probes = {"eth0": probe}
    for name in "eth1", "eth2":
        ours, theirs = lab.connect(server, lab.host("peer"), (name, "eth0"))
        probes[name] = Probe(theirs, ours)
    server.path(CONFIG).write_text("[eth1]\nname = other\n")
    server.nixdp("attach", *probes, "--mode", "tc")
    read = follow(server)
    assert {link: view["names"] for link, view in read().items()} == {
        "eth0": "web1", "eth1": "other", "eth2": "web1"}
    for count, (link, each) in enumerate(probes.items(), 1):
        for _ in range(count):
            each.ask(each.query(NAME))
    for count, link in enumerate(probes, 1):
        view = read()[link]
        assert items(view[TOLD])[0] == probes[link].target.link_local
        entry = json.loads(server.run(*view["read_counters_with"].split()).stdout)
        assert entry["key"] == view["ni_counters_key"]
        assert sum(cpu["value"]["name"]["answered"] for cpu in entry["values"]) == count
        assert server.counters(link) == {"xdp.name.answered": count}

    server.nixdp("detach", "eth1")
    wait_until_equal(lambda: set(read()), {"eth0", "eth2"})
    server.ip("link delete eth2")
    wait_until_equal(lambda: set(read()), {"eth0"})


def test_a_large_host_is_cut_between_items_and_the_rest_is_counted(server, probe):
    add_links(server, "many")
    server.sysctl("net/ipv6/conf/many/disable_ipv6", 1)
    own = [f"2001:db8:aaaa:bbbb:cccc:dddd:eeee:{0x1000 + each:x}" for each in range(30)]
    others = [f"10.1.{each // 200}.{each % 200 + 1}" for each in range(2000)]
    server.ip(*(f"address add {each}/128 dev eth0 nodad" for each in own),
              *(f"address add {each}/32 dev many" for each in others))
    names = [f"host-number-{each}.example.org" for each in range(64)]
    allowed, denied = ([f"2001:db8:{kind}:{n:x}::/64" for n in range(1, 65)] for kind in "ad")
    server.attach("--name", ",".join(names), "--allow", ",".join(allowed),
                  "--deny", ",".join(denied))
    view = view_of(server)
    assert len(json.dumps(view)) < 4000

    shown = Counter()
    for what, field, whole in (("names", "names", names),
                               ("addresses", TOLD, own + ["fe80::1"]),
                               ("addresses", HIDDEN, ["::1 on lo", "127.0.0.1 on lo"]),
                               ("prefixes", "sources_allowed", allowed + ["fe80::/10"]),
                               ("prefixes", "sources_denied", denied)):
        assert set() < set(items(view[field])) <= set(whole)
        shown[what] += len(items(view[field]))
    assert shown["addresses"] >= 25 and view["sources_allowed"].startswith("fe80::/10, ")
    left_out = {what: int(count)
                for count, what in map(str.split, items(view["left_out_of_this_view"]))}
    assert shown + Counter(left_out) == {"names": len(server.status()["names"]), "prefixes": 129,
                                         "addresses": len(own) + len(others) + 3}


def test_a_link_whose_program_was_removed_does_not_claim_to_answer(server, ports, hook):
    add_links(server, "eth1")
    server.path(CONFIG).write_text(f"[eth0]\nmode = {hook}\n")
    server.nixdp("attach", "eth0", "eth1")
    read = follow(server)
    if hook == "tc":
        remove_tc_program(server, server.status()["program_id"])
    else:
        server.ip("link set eth0 xdpdrv off")
    wait_for(lambda: read()["eth0"]["fast_path"].startswith("off: the program is no longer"))
    assert read()["eth0"][TOLD] == ""
    assert not view_of(server, "eth1")["fast_path"].startswith("off")
    server.nixdp("reload")
    assert view_of(server)["fast_path"].startswith("answering")


@pytest.mark.parametrize("name, shown", [
    (b'a\x1b[2J,"\'\\\x7f', 'a%1B[2J%2C"%27%5C%7F'),
    (b"\xff" * 15, "%FF" * 15),
])
def test_any_link_name_stays_text(server, name, shown):
    name = name.decode(errors="surrogateescape")
    server.run("ip", "link", "add", name, "up", "type", "veth", "peer", "name", "peer0")
    server.run("ip", "address", "add", "192.0.2.7/24", "dev", name)
    server.nixdp("attach", "--all", "--mode", "tc", errors="replace")
    found = views(server)
    assert found[shown][LEFT].startswith("192.0.2.7, ")
    assert f"192.0.2.7 on {shown}" in items(found["eth0"][TOLD])
