# SPDX-License-Identifier: MIT
"""What becomes of a scan's result: on a terminal, in a spreadsheet, and by the manual's recipes."""

import csv
import gzip
import io
import json
import re
import unicodedata
from xml.etree import ElementTree

import pytest

from lib.frames import NAME, ttl
from lib.host import ROOT
from lib.imitation import Imitation, answering, conforming
from lib.querier import SCAN_TIMEOUT, link_of_hosts, on_terminal, scan, without_ipv6

LONG_NAME = "build-runner-17.eu-west.infrastructure.example.org"
SLAAC = "2001:db8:1234:5678:9abc:def0:1234:5678"
GNUMERIC = "{http://www.gnumeric.org/v10.dtd}"
STRING_CELL = "60"


def named(lab, *names):
    """The scanning host, on a link of nodes that give these names as one label."""
    mine, *others = link_of_hosts(lab, *(f"host{number}" for number in range(len(names))))
    for port, name in zip(others, names):
        lab.enter_context(Imitation(port, answering(
            {NAME: ttl() + bytes([len(name.encode())]) + name.encode() + b"\0\0"})))
    return mine.host


def width(line):
    return sum(1 + (unicodedata.east_asian_width(each) == "W") for each in line)


# A terminal

@pytest.fixture
def wide_link(lab):
    mine, one, other = link_of_hosts(lab, "one", "other")
    one.host.ip("link set eth0 address 00:25:90:00:00:11")
    lab.enter_context(Imitation(one, conforming(LONG_NAME, [SLAAC], ["192.168.100.200"])))
    lab.enter_context(Imitation(other, conforming("日本")))
    return mine.host


@pytest.mark.parametrize("columns", [80, 100, 132, 200])
def test_the_table_fits_with_no_name_or_address_cut(wide_link, columns):
    lines = on_terminal(wide_link, columns, "scan", *SCAN_TIMEOUT)
    assert max(map(width, lines)) <= columns and not any(line.endswith(" ") for line in lines)
    assert {LONG_NAME, SLAAC, "fe80::2", "192.168.100.200", "00:25:90:00:00:11", "Super", "NI",
            "日本", "fe80::3", "2001:db8::3"} <= set(" ".join(lines).split())
    assert (len(lines) == 3) == (columns == 200)


def test_a_narrow_terminal_gets_several_lines_for_a_node_and_a_pipe_one(wide_link):
    assert "\n".join(on_terminal(wide_link, 80, "scan", *SCAN_TIMEOUT)) == f"""\
NAME                   ADDRESSES                               MAC AND VENDOR
{LONG_NAME}
  via NI               {SLAAC}  00:25:90:00:00:11
                       fe80::2                                 Super Micro Co...
                       192.168.100.200
日本                   2001:db8::3                             02:00:00:00:00:03
  via NI               fe80::3                                 (local)"""
    headings, *rows = wide_link.nixdp("scan", *SCAN_TIMEOUT).stdout.splitlines()
    assert headings.split() == ["NAME", "LINK-LOCAL", "MAC", "IPV6", "IPV4", "VIA", "VENDOR"]
    assert len(rows) == 2


def test_changes_fit_too(wide_link, tmp_path):
    nodes = scan(wide_link, *SCAN_TIMEOUT)
    nodes[0]["names"] = ["old." + LONG_NAME]
    (tmp_path / "lan.json").write_text(json.dumps(nodes))
    lines = on_terminal(wide_link, 80, "scan", *SCAN_TIMEOUT, "--since", tmp_path / "lan.json")
    assert max(map(width, lines)) <= 80
    assert {"renamed", LONG_NAME, "old." + LONG_NAME, SLAAC} <= set(" ".join(lines).split())


# JSON and CSV

def test_each_node_has_its_conflicts_and_all_its_addresses(lab):
    mine, one, other, plain = link_of_hosts(lab, "one", "other", "plain")
    lab.enter_context(Imitation(one, conforming("twin", ["fe80::2", "fd00::2"], ["192.0.2.4"])))
    lab.enter_context(Imitation(other, conforming("TWIN.example.org", ipv4=["192.0.2.1"])))

    def conflict(kind, value, *ports):
        return {"type": kind, "value": value, "others": [port.mac for port in ports],
                "this_host": not ports}
    nodes = [node for node in scan(mine.host, *SCAN_TIMEOUT, "-4") if node["ipv6_addresses"]]
    assert [(node["ipv6_addresses"], node["ipv4_addresses"], node["conflicts"])
            for node in nodes] == [
        (["fd00::2", "fe80::2"], ["192.0.2.4"],
         [conflict("name", "twin", other), conflict("address", "192.0.2.4", plain)]),
        (["2001:db8::3", "fe80::3"], ["192.0.2.1"],
         [conflict("name", "TWIN.example.org", one), conflict("address", "192.0.2.1")]),
        (["2001:db8::4", "fe80::4"], ["192.0.2.4"], [conflict("address", "192.0.2.4", one)])]


def test_csv_has_a_line_for_each_node(lab):
    mine, web1, printer = link_of_hosts(lab, "web1", "printer")
    web1.host.ip("link set eth0 address 00:25:90:00:00:11")
    web1.host.attach()
    without_ipv6(printer)
    assert mine.host.nixdp("scan", "--csv", "-4", *SCAN_TIMEOUT).stdout == """\
interface,name,ipv6_addresses,ipv4_addresses,mac,name_source,vendor,present,conflicts
"eth0","web1",2001:db8::2 fe80::2,192.0.2.2,00:25:90:00:00:11,ni,"Super Micro Computer, Inc.",yes,
"eth0",,,192.0.2.3,02:00:00:00:00:03,,,yes,
"""


def test_a_name_stays_text_in_a_spreadsheet(lab, tmp_path):
    names = ["=1+1", "+1", "@SUM(1)", "007", "1e5", "SEPT2", "1-2", "TRUE", "$5", '"a"', "'a",
             "küche", "3dprinter", "march", "x;=1+1"]
    text = named(lab, *names).nixdp("scan", "--csv", *SCAN_TIMEOUT).stdout
    assert text.startswith("\ufeff") and ";" not in text
    cells = {row["name"] for row in csv.DictReader(io.StringIO(text[1:]))}
    assert cells == {*(f"'{name}" for name in names[:11]), *names[11:14], r"x\x3b=1+1"}

    (tmp_path / "lan.csv").write_text(text)
    lab.host("desk").run("ssconvert", tmp_path / "lan.csv", tmp_path / "lan.gnumeric")
    sheet = ElementTree.parse(gzip.open(tmp_path / "lan.gnumeric"))
    column = [cell for cell in sheet.iter(f"{GNUMERIC}Cell") if cell.get("Col") == "1"][1:]
    assert {cell.get("ValueType") for cell in column} == {STRING_CELL}
    assert {cell.text for cell in column} == {*names[:14], r"x\x3b=1+1"}


# Recipes

@pytest.fixture
def recipes(lab, tmp_path):
    """The scanning host, and what each recipe prints there."""
    mine, web1, lamp, *others = link_of_hosts(lab, "web1", "lamp", "twin", "twin", "evil", "plain")
    lamp.host.ip("address flush dev eth0 scope global")
    for port in web1, lamp, *others[:2]:
        port.host.attach()
    lab.enter_context(Imitation(others[2], answering({NAME: ttl() + b"\6*{{x}}\0\0"})))
    (tmp_path / "lan.json").write_text(json.dumps(scan(mine.host, *SCAN_TIMEOUT, "--ipv4")))
    text = (ROOT / "docs/inventory.md").read_text().partition("## Recipes")[2]
    return mine.host, [mine.host.run("sh", "-c", line, cwd=tmp_path).stdout
                       for line in re.findall(r"```sh\n(.*)\n```", text)]


def test_the_recipes_suit_the_resolver_ssh_and_ansible(recipes, tmp_path):
    host, (hosts, ssh, ansible) = recipes
    assert hosts == "2001:db8::2 web1\n192.0.2.2 web1\n"
    host.set_hosts(hosts)
    assert host.run("getent", "ahostsv4", "web1").stdout.startswith("192.0.2.2 ")

    addresses = {"web1": "192.0.2.2", "lamp": "fe80::3%eth0"}
    (tmp_path / "ssh").write_text(ssh)
    for name, address in {**addresses, "twin": "twin"}.items():
        assert f"hostname {address}\n" in host.run("ssh", "-G", "-F", tmp_path / "ssh", name).stdout

    (tmp_path / "hosts.json").write_text(ansible)
    listed = host.run("env", "LC_ALL=C.UTF-8", f"ANSIBLE_HOME={tmp_path}", "ansible-inventory",
                      "--list", "-i", tmp_path / "hosts.json", input="").stdout
    assert json.loads(listed)["_meta"]["hostvars"] == {
        name: {"ansible_host": address} for name, address in addresses.items()}
