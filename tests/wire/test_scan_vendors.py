# SPDX-License-Identifier: MIT
"""The vendor column, and how the table keeps to its width."""

from pathlib import Path

import pytest

from lib.imitation import Imitation, conforming
from lib.querier import SCAN_TIMEOUT, scan, scan_with_warnings

DIRECTORIES = "/var/lib/ieee-data", "/usr/share/ieee-data", "/usr/share/hwdata"
IEEE_DATA = Path(DIRECTORIES[1])


def know(host, *macs):
    host.ip("neighbour flush dev eth0 nud permanent", *(
        f"neighbour add fe80::1:{number} lladdr {mac} dev eth0" for number, mac in enumerate(macs)))


def vendors(nodes):
    return [(node["vendor"], node["mac_local"]) for node in nodes if node["address"] != "fe80::1"]


@pytest.fixture
def lists(client):
    """Hides the machine's lists from the client, and gives the directory for others."""
    for directory in DIRECTORIES:
        client.run("mount", "-n", "-t", "tmpfs", "tmpfs", directory)
    return client.path(DIRECTORIES[0])


def test_debians_lists_are_read_longest_prefix_first(client):
    know(client, "00:25:90:00:00:01", "20:85:93:b0:00:01", "70:b3:d5:71:90:01",
         "00:50:c2:7d:50:01", "02:60:8c:00:00:01")
    assert vendors(scan(client)) == [
        ("Super Micro Computer, Inc.", False), ("IOG Products LLC", False),
        ("2M Technology", False), ("DEUTA-WERKE GmbH", False), (None, True)]


def test_so_are_hwdatas(lists, client):
    """Debian's hwdata leaves them out, but ieee-data has the same files."""
    for name in "oui.txt", "iab.txt":
        client.path(f"/usr/share/hwdata/{name}").write_bytes((IEEE_DATA / name).read_bytes())
    know(client, "00:25:90:00:00:01", "00:50:c2:7d:50:01", "40:d8:55:11:c0:01", "20:85:93:b0:00:01")
    assert vendors(scan(client)) == [("Super Micro Computer, Inc.", False),
                                     *[("DEUTA-WERKE GmbH", False)] * 2, (None, False)]


@pytest.mark.parametrize("damage", [
    lambda path: path.write_text(""), lambda path: path.write_text("<html>418</html>\n"),
    lambda path: path.write_text("MA-L,002590,Wrong,\n\0"), lambda path: path.mkdir(),
    lambda path: path.symlink_to("/none")], ids=["empty", "page", "binary", "folder", "link"])
def test_a_list_that_cannot_be_used_is_passed_over(lists, client, damage):
    damage(lists / "oui.csv")
    client.path("/usr/share/ieee-data/oui.csv").write_text("MA-L,002590,Right,\n")
    know(client, "00:25:90:00:00:01")
    nodes, [warning] = scan_with_warnings(client)
    assert vendors(nodes) == [("Right", False)] and "/var/lib/ieee-data/oui.csv" in warning


def test_without_them_the_column_is_empty(lists, client):
    know(client, "00:25:90:00:00:01")
    result = client.nixdp("scan")
    assert (result.stdout.splitlines()[-1].split()[-1], result.stderr) == ("-", "")


def test_their_text_stays_text(lists, client):
    (lists / "oui.csv").write_bytes(
        b'Registry,Assignment,Organization Name,Organization Address\r\n'
        b'MA-L,000001,"The ""One"", \x1b[2J\xff ","A street,\r\nbox,000002,x"\r\n'
        b'MA-L,000003,IEEE Registration Authority,\r\n')
    (lists / "mam.csv").write_bytes(b"\0")
    know(client, *(f"00:00:0{number}:00:00:01" for number in (1, 2, 3)))
    nodes, [warning] = scan_with_warnings(client)
    assert vendors(nodes) == [(r'The "One", \x1b[2J\xff', False), (None, False), (None, False)]
    assert "vendors may be missing" in warning and "mam.csv" in warning


@pytest.mark.parametrize("ipv6, cell", [
    (["2001:db8::1", "2001:db8::2"], "2001:db8::1,2001:db8::2"),
    ([f"2001:db8::225:90ff:fe00:{number}" for number in range(3)], "2001:db8::225:90ff:fe00:0,+2")])
def test_a_row_fits_120_columns(lab, lists, ports, server, client, ipv6, cell):
    (lists / "oui.csv").write_text(f"MA-L,002590,{'Société Générale de Câbles ' * 4},\n")
    server.ip("link set eth0 address 00:25:90:00:00:11", "address flush dev eth0",
              "address add fe80::225:90ff:fe00:11/64 dev eth0 nodad")
    know(client)
    lab.enter_context(Imitation(ports[0], conforming("web1.example.org", ipv6, ["192.0.2.11"])))
    _, row = client.nixdp("scan", *SCAN_TIMEOUT).stdout.splitlines()
    assert 118 <= len(row) <= 120 and row.split()[3] == cell and row.endswith("...")
