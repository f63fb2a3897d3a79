# SPDX-License-Identifier: MIT
"""The static file: what it is made of, and that it needs nothing of the host's."""

import os
import re
import shutil
import signal
import subprocess
import tarfile
from pathlib import Path

import pytest

from lib.frames import IPV4, NAME, address_list, dns_name, ttl
from lib.host import NIXDP, ROOT
from lib.imitation import conforming
from lib.instance import (assert_answers, assert_nothing_left,
                          assert_ping_is_answered_in_the_kernel, pids, process_status, send_signal)
from lib.packaging import assert_is_a_small_static_pie, run
from lib.probe import reply_to
from lib.querier import LONG_TIMEOUT, SCAN_TIMEOUT, query_one, scan
from lib.wait import wait_for

STATIC = NIXDP.with_name("nixdp-static")
LICENSES = NIXDP.with_name("nixdp-static.licenses")
PKTGEN = NIXDP.with_name("nixdp-pktgen-static")
BOTH = pytest.mark.parametrize("program", [STATIC, PKTGEN], ids=["nixdp", "pktgen"])

BARE_ROOT = """
mount -n -t tmpfs -o mode=755 tmpfs "$1" && cd "$1"
mkdir proc sys run dev && touch dev/null && cp "$2" nixdp
for path in proc sys run dev/null; do mount -n --bind "/$path" "$path"; done
"""
PASSWD = """root:x:0:0::/:
+:x:7:7::/:
toor:x:0:9::/:
daemon:x:1:2::/:
operator:x:11:0::/:
77:x:78:79::/:
nobody:x:99:98::/:
"""
NSS_MODULE = """
#include <nss.h>
#include <pwd.h>
#include <string.h>

enum nss_status _nss_directory_getpwnam_r(const char *name, struct passwd *entry)
{
    *entry = (struct passwd){"remote", "x", 4321, 4322, "", "/", ""};
    return strcmp(name, "remote") ? NSS_STATUS_NOTFOUND : NSS_STATUS_SUCCESS;
}
"""


class BareRoot:
    """Makes the host's nixdp the static file, with no environment and next to no files."""

    def __init__(self, host, directory):
        host.run("sh", "-ec", BARE_ROOT, "sh", directory, STATIC)
        self.command = ["env", "-i", shutil.which("chroot", path="/usr/sbin:/usr/bin"), directory,
                        "/nixdp"]
        self._files = host.path(directory)
        host.nixdp = lambda *arguments, **options: host.run(*self.command, *arguments, **options)

    def write(self, path, text, encoding="utf-8"):
        file = self._files / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding)


@pytest.fixture
def bare(server, tmp_path):
    return BareRoot(server, tmp_path)


@pytest.fixture
def bare_client(client, tmp_path):
    return BareRoot(client, tmp_path)


def worker_ids(host):
    status = process_status(pids(host)["worker"])
    [uid], [gid] = set(status["Uid"].split()), set(status["Gid"].split())
    assert status["Groups"] == ""
    return int(uid), int(gid)


def link_map(program):
    return (program.parent / f"static/{program.name}.map").read_text()


def linked_archives(program):
    return set(re.findall(r"^\S*/(\S+\.a)\(", link_map(program), re.MULTILINE)) - {"libnixdp.a"}


@BOTH
def test_it_is_small_static_and_hardened(program):
    assert_is_a_small_static_pie(program)
    # The map says which file first asked for each member of an archive.
    for symbol in "__stack_chk_fail", "printf_chk":
        assert re.search(rf"(user/main\.o|pktgen/\w+\.o|libnixdp\.a\S*) \(\w*{symbol}\)",
                         link_map(program))


@BOTH
def test_it_has_no_code_to_load_an_nss_module(program):
    assert b"libnss_" in Path(run("gcc", "-print-file-name=libc.a").strip()).read_bytes()
    assert b"libnss_" not in program.read_bytes() and b"nsswitch" not in program.read_bytes()


def test_the_licences_are_those_of_what_is_linked_in():
    text = LICENSES.read_text()
    rows = re.findall(r"^(lib\S+\.a) +(\S+)=\S+ +(.+)$", text, re.MULTILINE)
    assert {archive for archive, _, _ in rows} == linked_archives(STATIC)
    manual = (ROOT / "docs/installing.md").read_text().partition("### Licences")[2]
    listed = {archive: licence for names, licence in re.findall(r"^\| (`.*) \| (.*) \|$",
                                                                manual.partition("\n## ")[0], re.M)
              for archive in re.findall(r"`(\S+)`", names)}
    assert listed == {archive.removesuffix(".a"): licence for archive, _, licence in rows}
    for _, package, _ in rows:
        assert re.search(rf"^=+ {package}\n\n.", text, re.MULTILINE)
    assert (ROOT / "LICENSE").read_text() in text and "GNU LESSER GENERAL PUBLIC LICENSE" in text


def test_the_generator_has_licences_of_its_own():
    text = PKTGEN.with_suffix(".licenses").read_text()
    assert set(re.findall(r"^(lib\S+\.a) +\S+=", text, re.MULTILINE)) == linked_archives(PKTGEN)
    assert "libbpf.a" in linked_archives(PKTGEN) < linked_archives(STATIC)


def test_a_library_with_no_known_licence_stops_the_build(tmp_path):
    (tmp_path / "map").write_text("/usr/lib/libnew.a(new.o)\n")
    result = subprocess.run(["tools/static/list-licenses", tmp_path / "map", "/"], cwd=ROOT,
                            capture_output=True, text=True)
    assert result.returncode == 1 and "libnew.a is linked in, but its licence" in result.stderr


def test_the_tar_file_has_it_with_units_and_manuals():
    with tarfile.open(NIXDP.with_name("nixdp-static.tar.gz")) as tar:
        def read(path):
            return tar.extractfile(f"usr/local/{path}").read()

        assert read("bin/nixdp") == STATIC.read_bytes()
        assert read("share/doc/nixdp/licenses") == LICENSES.read_bytes()
        assert b"\nExecStart=/usr/local/bin/nixdp " in read("lib/systemd/system/nixdp.service")
        assert b".TH " in read("share/man/man8/nixdp.8")
        assert {(member.uid, member.gid, member.isdir()) for member in tar} == {(0, 0, False)}


def test_every_command_works_in_a_bare_root(bare, ports, server, client, probe, mode):
    assert server.nixdp("--version").stdout == run(NIXDP, "--version")
    assert server.attach("--check").stderr == ""
    assert_nothing_left(server)
    assert server.attach("--mode", mode).stderr == ""
    status = server.status()
    assert (status["mode"], status["health"], status["warnings"]) == (mode, "ok", [])
    assert worker_ids(server) == (65534, 65534)
    assert_answers(probe)

    monitor = server.spawn(*bare.command, "monitor", "eth0")
    assert monitor.stderr.readline() == "nixdp: eth0: watching\n"
    probe.ask(probe.query(NAME))
    assert re.match(r"\d\d:\d\d:\d\d.* fe80::2 .*answered", monitor.stdout.readline())

    bare.write("/etc/nixdp.conf", "name = other\n")
    server.nixdp("reload")
    assert_answers(probe, "other")
    if mode != "none":
        assert_ping_is_answered_in_the_kernel(ports[0], client, "other")
    assert "other" in server.nixdp("status", "eth0").stdout
    assert server.nixdp("status", "--check").stdout.startswith("ok")
    assert 'outcome="answered"' in server.nixdp("stats", "--total", "--prometheus").stdout
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


def test_it_recovers_from_a_kill_in_a_bare_root(bare, server, probe, hook):
    server.nixdp("attach", "--all", "--mode", hook)
    send_signal(signal.SIGKILL, *pids(server).values())
    wait_for(lambda: not server.processes(), "the processes to end")
    server.nixdp("attach", "--all", "--mode", hook)
    assert_answers(probe)
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


def test_it_asks_from_a_bare_root(bare_client, server, client, dual_stack):
    server.attach("--name", "bücher.example", "--multicast-delay", "0")
    assert query_one(client, "fe80::1%eth0")["names"] == ["xn--bcher-kva.example"]
    assert "bücher.example" in client.nixdp("query", *LONG_TIMEOUT, "fe80::1%eth0").stdout
    assert client.nixdp("resolve", *LONG_TIMEOUT, "bücher").stdout == "2001:db8::1\n"
    [node] = scan(client, "--ipv4", *SCAN_TIMEOUT)
    assert (node["address"], node["names"]) == ("fe80::1", ["xn--bcher-kva.example"])


def test_vendors_come_from_the_lists_if_the_root_has_them(bare_client, client):
    client.ip("neighbour replace fe80::1 lladdr 00:25:90:00:00:01 dev eth0",
              "neighbour add fe80::9 lladdr 00:25:90:00:00:09 dev eth0")
    result = client.nixdp("scan")
    assert (result.stdout.splitlines()[-1].split()[-1], result.stderr) == ("-", "")
    bare_client.write("/usr/share/ieee-data/oui.csv", "MA-L,002590,Société,\n")
    assert client.nixdp("scan").stdout.endswith(" Société\n")


def test_columns_line_up_with_no_locale(bare_client, client, imitate):
    imitate(conforming("日本é"))
    headings, row = client.nixdp("scan", *SCAN_TIMEOUT).stdout.splitlines()
    assert (headings[:8], row[:6]) == ("NAME   L", "日本é  f")


def test_the_domain_comes_from_the_hosts_file_if_the_root_has_one(bare, server, probe):
    server.set_hosts("192.0.2.1 web1.outside.example web1\n")
    server.attach()
    assert server.status()["names"] == ["web1"]
    bare.write("/etc/hosts", "192.0.2.1 web1.example.org web1\n")
    wait_for(lambda: server.status()["names"] == ["web1.example.org"], "the domain")
    server.set_hostname("web1.example.net")
    wait_for(lambda: server.status()["names"] == ["web1.example.net"], "the host name")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
def test_files_in_other_encodings_need_no_converter(bare, server, probe, encoding):
    bare.write("/etc/nixdp.conf", "\ufeffname = bücher\r\nproxy = /etc/devices\r\n", encoding)
    bare.write("/etc/devices", "\ufeff192.0.2.9 printer # 🖨\r\n", encoding)
    server.attach()
    for query, data in ((probe.query(NAME), ttl() + dns_name("xn--bcher-kva")),
                        (probe.query(IPV4, "printer"), address_list("192.0.2.9"))):
        assert probe.ask(query) == reply_to(query, data)


@pytest.mark.parametrize("passwd, users", [
    (None, {"nobody": (65534, 65534), "1000": (1000, 65534), "4294967294": (4294967294, 65534)}),
    ("root:x:0:0::/:\n", {"nobody": (65534, 65534)}),
    (PASSWD, {"nobody": (99, 98), "daemon": (1, 2), "1": (1, 2), "operator": (11, 65534),
              "77": (78, 79), "7": (7, 65534)})], ids=["no file", "no entry", "entries"])
@pytest.mark.parametrize("build", ["static", "dynamic"])
def test_the_user_is_a_name_or_a_number(server, tmp_path, build, passwd, users):
    if build == "static":
        root = BareRoot(server, tmp_path)
        if passwd:
            root.write("/etc/passwd", passwd)
    else:
        server.path("/etc/nsswitch.conf").write_text("passwd: files\n")
        server.path("/etc/passwd").unlink()
        if passwd:
            server.path("/etc/passwd").write_text(passwd)
    for user, ids in users.items():
        server.attach("--mode", "none", "--user", user)
        assert (server.status()["user"], worker_ids(server)) == (user, ids)


def test_a_bad_user_is_refused_with_a_remedy(bare, server):
    def refusal(user):
        result = server.attach(f"--user={user}", check=False)
        assert result.returncode == 2
        return result.stderr

    assert "cannot read /etc/passwd: No such file or directory; give the user's number" in refusal(
        "daemon")
    assert "has ID 0" in refusal("0")
    bare.write("/etc/passwd", PASSWD)
    for user in "root", "toor", "0", "00":
        assert "has ID 0" in refusal(user)
    for user in "absent", "+", "-1", "1x", "4294967295", "4294967296":
        assert "no such user" in refusal(user)
    assert_nothing_left(server)


def test_only_the_dynamic_build_asks_an_nss_module(server, tmp_path):
    run("gcc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "libnss_directory.so.2",
        input=NSS_MODULE)
    server.path("/etc/nsswitch.conf").write_text("passwd: directory files systemd\n")
    environment = {**os.environ, "LD_LIBRARY_PATH": str(tmp_path)}
    server.attach("--user", "remote", env=environment)
    assert worker_ids(server) == (4321, 4322)

    result = server.run(STATIC, "attach", "eth0", "--user", "remote", env=environment, check=False)
    assert result.returncode == 2 and "no such user" in result.stderr


def test_it_opens_no_library_or_locale_on_a_host_that_has_them(server, client, tmp_path):
    server.path("/etc/nsswitch.conf").write_text("passwd: systemd files\nhosts: myhostname dns\n")
    server.path("/etc/nixdp.conf").write_text("name = bücher\nuser = daemon\n", "utf-16")
    client.attach("--name", "étoile", "--multicast-delay", "0")
    script = """for command in 'attach eth0' 'attach eth0 --mode native' reload 'status eth0' \
        stats 'query étoile' 'resolve étoile' scan 'detach eth0'; do "$0" $command; done"""
    server.run("strace", "-f", "-o", tmp_path / "trace", "-e", "trace=%file,connect",
               "/bin/busybox", "sh", "-ec", script, STATIC,
               env={**os.environ, "LC_ALL": "de_DE.UTF-8"})
    paths = set(re.findall(r'"(/[^"]*)"', (tmp_path / "trace").read_text()))
    assert "/etc/passwd" in paths
    assert [path for path in paths if re.search(r"\.so\b|nss|nscd|gconv|locale", path)] == []
