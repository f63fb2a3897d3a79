# SPDX-License-Identifier: MIT
"""The configuration and proxy files on a running responder: attach, --check, reload and SIGHUP."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from scapy.layers.inet6 import IPv6ExtHdrDestOpt

from lib.frames import IPV4, NAME, REFUSED, address_list, dns_name, ttl
from lib.host import AS_NOBODY, NIXDP
from lib.instance import program_id
from lib.probe import reply_to
from lib.responder import UNLIMITED
from lib.wait import TIMEOUT, wait_for, wait_until_equal

CONFIG, PROXY = "/etc/nixdp.conf", "/etc/nixdp.hosts"


def write(host, path, text, encoding="utf-8"):
    host.path(path).write_bytes(text.encode(encoding))


def names(*texts):
    return ttl() + b"".join(map(dns_name, texts))


def answer(probe):
    return probe.ask(probe.query(NAME)).data


def proxied_address(probe, name):
    return [reply.data for reply in probe.replies_to(probe.query(IPV4, name))]


def hang_up(server):
    os.kill(server.status()["supervisor_pid"], signal.SIGHUP)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_a_windows_editor_are_read(server, probe, encoding):
    write(server, CONFIG, 'Name = "files" ; why\r\n\r\n[ETH0]\r\nPROXY = nixdp.hosts', encoding)
    write(server, PROXY, "# Büro\r\n192.0.2.9\tPrinter", encoding)
    server.attach()
    assert answer(probe) == names("files")
    assert proxied_address(probe, "printer") == [address_list("192.0.2.9")]
    status = server.status()
    assert (status["config"], status["proxy"]["file"]) == (CONFIG, PROXY)


def test_each_interface_gets_its_section_and_flags_win(lab, server, client, probe):
    lab.connect(server, client, names=("eth1", "eth1"))
    write(server, CONFIG, "name = general\nrate-limit = 500\n[eth0]\nname = own\nrefuse = drop\n")
    server.nixdp("attach", "eth0", "eth1", "--rate-limit", "700")
    assert answer(probe) == names("own")
    statuses = [server.status(name) for name in ("eth0", "eth1")]
    assert [(status["names"], status["policy"]["refuse"], status["policy"]["rate_limit"])
            for status in statuses] == [(["own"], "drop", 700), (["general"], "reply", 700)]


def test_a_flag_does_not_undo_a_denial_in_the_file(server, probe):
    write(server, CONFIG, "deny = fe80::2\n")
    server.attach("--deny", "fe80::99", "--allow", "fe80::/64")
    query = probe.query(NAME)
    assert probe.ask(query) == reply_to(query, code=REFUSED)


@pytest.mark.parametrize("arguments, status, message", [
    (["--rate-limit", "5x"], 2, "--rate-limit '5x': expected a whole number"),
    (["--user", "root"], 2, "ID 0"),
    (["--name", "a\x1b[2Jb"], 2, r"'a\x1b[2Jb'"),
    (["--colour"], 2, "unknown option --colour"),
    (["--mode"], 2, "--mode needs a value"),
    (["--config", "/etc/absent"], 1, "cannot read /etc/absent: No such file"),
    (["--config", "/etc/bad"], 1, "/etc/bad:3: 'mode = fast': expected one of"),
    (["--proxy", "/etc/bad"], 1, "/etc/bad:2: '[eth9]': the line must start with"),
    (["--proxy", "/etc/fifo"], 1, "cannot read /etc/fifo: not a regular file"),
])
def test_bad_input_gets_one_message_and_attaches_nothing(server, arguments, status, message):
    write(server, "/etc/bad", "# comment\n[eth9]\nmode = fast\n")
    os.mkfifo(server.path("/etc/fifo"))
    for check in [], ["--check"]:
        result = server.attach(*check, *arguments, check=False)
        assert (result.returncode, result.stdout) == (status, "")
        assert message in result.stderr and result.stderr.count("\n") == 1
    assert program_id(server) is None
    assert server.processes() == set()


def test_settings_as_people_type_them(server, probe, dual_stack):
    write(server, CONFIG, "[eth0]\nname = a b,\n[Global]\nallow = 2001:db8::/64 2001:db8:1::/64,\n"
          "deny = none\nqtypes = all\nproxy = off\nmulticast = yes\nmulticast-delay = 0.002s\n"
          "rate-limit = none\nicmp4 = none\n")
    assert server.attach().stderr == ""
    assert server.status()["policy"]["multicast_delay_ms"] == 2
    for query in probe.query(NAME, src="2001:db8::2"), probe.query(NAME, dst="ff02::1"):
        assert probe.ask(query).data == names("a", "b")


def test_a_proxy_file_may_be_called_off(server, probe):
    write(server, CONFIG, "proxy = off\n")
    write(server, "/etc/off", "192.0.2.9 printer\n")
    server.attach()
    assert proxied_address(probe, "printer") == [address_list("192.0.2.9")]


@pytest.mark.parametrize("line", ["proxy = absent", "proxy = /etc", "proxy = nixdp.conf",
                                  "mode = native", "user = absent", "multicast-delay = 2h"])
def test_an_error_about_a_value_gives_its_line(server, line):
    server.ip("link add br0 up type bridge")
    server.attach(interface="br0")
    write(server, CONFIG, f"\n[br0]\n{line}\n")
    for command in ["reload"], ["attach", "br0"], ["attach", "--check", "br0"]:
        assert f"{CONFIG}:3: '{line}'" in server.nixdp(*command, check=False).stderr


def test_only_an_absent_default_file_is_passed_over(server):
    assert "no configuration file" in server.nixdp("attach", "--check").stdout
    server.path(CONFIG).symlink_to("moved")
    result = server.nixdp("attach", "--check", check=False)
    assert result.returncode == 1 and CONFIG in result.stderr


def test_check_needs_no_privileges_or_interface_and_changes_nothing(lab, server, public_nixdp):
    write(server, CONFIG, "[eth7]\nproxy = nixdp.hosts\n")
    write(server, PROXY, "192.0.2.1 a\n192.0.2.2 b\n")
    for path in CONFIG, PROXY:
        server.path(path).chmod(0o644)
    before = set(lab.run_directory.iterdir())

    def check(*interfaces):
        return server.run(*AS_NOBODY, public_nixdp, "attach", "--check", *interfaces, cwd="/",
                          check=False)

    present, absent, preview, *_ = check("eth0", "eth7").stdout.splitlines()
    assert present == f"eth0: settings are valid ({CONFIG})"
    assert preview == "eth0: would answer in tc mode"
    assert absent == f"eth7: settings are valid ({CONFIG}; 2 proxied nodes)"
    assert check().returncode == 0
    write(server, PROXY, "192.0.2.1\n")
    assert check().returncode == 1 and f"{PROXY}:1:" in check().stderr
    server.path(CONFIG).chmod(0o600)
    assert "Permission denied" in check().stderr
    assert set(lab.run_directory.iterdir()) == before
    assert program_id(server) is None


def test_check_leaves_a_running_instance_alone(server, probe):
    server.attach()
    worker = server.status()["worker_pid"]
    server.attach("--check", "--name", "other")
    assert (answer(probe), server.status()["worker_pid"]) == (names("web1"), worker)


def test_reload_applies_both_files_and_flags_still_win(server, probe, mode):
    write(server, CONFIG, "name = before\nproxy = nixdp.hosts\n")
    write(server, PROXY, "192.0.2.1 old\n")
    server.attach("--mode", mode, "--rate-limit", "700")
    write(server, CONFIG, "name = after\nproxy = nixdp.hosts\nrate-limit = 1\n")
    write(server, PROXY, "192.0.2.2 new\n")
    assert answer(probe) == names("before")

    server.nixdp("reload", "eth0")
    assert answer(probe) == names("after")
    assert proxied_address(probe, "old") == []
    assert proxied_address(probe, "new") == [address_list("192.0.2.2")]
    assert server.status()["policy"]["rate_limit"] == 700


def test_reload_notices_the_default_file_come_and_go(server, probe):
    server.attach()
    write(server, CONFIG, "name = configured\n")
    server.nixdp("reload")
    assert answer(probe) == names("configured")
    server.path(CONFIG).unlink()
    server.nixdp("reload")
    assert answer(probe) == names("web1")


def test_reload_finds_relative_paths_and_files_that_only_root_reads(server, probe, tmp_path):
    (tmp_path / "conf").write_text("name = before\n")
    (tmp_path / "hosts").write_text("")
    tmp_path.chmod(0o700)
    server.attach("--config", "conf", "--proxy", "hosts", cwd=tmp_path)
    (tmp_path / "conf").write_text("name = after\n")
    (tmp_path / "hosts").write_text("192.0.2.2 new\n")
    server.nixdp("reload", cwd="/")
    assert answer(probe) == names("after")
    assert proxied_address(probe, "new") == [address_list("192.0.2.2")]


def test_reload_changes_the_mode_and_the_user(server, probe):
    server.attach()
    for mode in "native", "none", "generic", "tc", "native":
        write(server, CONFIG, f"mode = {mode}\nuser = daemon\n")
        server.nixdp("reload")
        seen = server.queries_seen_by_stack()
        assert answer(probe) == names("web1")
        assert server.queries_seen_by_stack() - seen == (mode == "none")
        status = server.status()
        assert (status["mode"], status["user"]) == (mode, "daemon")


@pytest.mark.parametrize("config, proxy, message", [
    ("name = new\nrate-limit = lots\n", "", f"{CONFIG}:2: 'rate-limit = lots'"),
    ("name = new\nproxy = nixdp.hosts\n", "\n192.0.2.300 x\n", f"{PROXY}:2: '192.0.2.300 x'"),
    ("name = new\nproxy = absent\n", "", "cannot read /etc/absent"),
])
def test_a_failed_reload_says_why_and_keeps_the_old_settings(server, probe, config, proxy, message):
    write(server, CONFIG, "name = old\nproxy = nixdp.hosts\n")
    write(server, PROXY, "192.0.2.1 printer\n")
    server.attach()
    write(server, CONFIG, config)
    write(server, PROXY, proxy)
    result = server.nixdp("reload", check=False)
    assert result.returncode == 1 and message in result.stderr
    assert answer(probe) == names("old")
    assert proxied_address(probe, "printer") == [address_list("192.0.2.1")]

    write(server, CONFIG, "name = mended\n")
    server.nixdp("reload")
    assert answer(probe) == names("mended")


def test_reload_of_all_goes_on_after_a_failure(lab, server, client):
    lab.connect(server, client, names=("eth1", "eth1"))
    server.nixdp("attach", "eth0", "eth1")
    write(server, CONFIG, "name = new\n[eth0]\nproxy = absent\n")
    result = server.nixdp("reload", check=False)
    assert result.returncode == 1 and "eth0" in result.stderr
    assert [server.status(name)["names"] for name in ("eth0", "eth1")] == [["web1"], ["new"]]


def test_reload_of_an_unattached_interface_fails(server):
    result = server.nixdp("reload", "eth0", check=False)
    assert result.returncode == 1 and "not attached" in result.stderr


def test_sighup_reloads_and_logs_a_bad_file(server, probe, tmp_path):
    log = tmp_path / "log"
    with log.open("w") as stderr:
        process = server.spawn(NIXDP, "attach", "eth0", "--foreground", stderr=stderr)
    assert "answering" in process.stdout.readline()
    write(server, CONFIG, "name = new\n")
    process.send_signal(signal.SIGHUP)
    wait_until_equal(lambda: answer(probe), names("new"))

    write(server, CONFIG, "nmae = newer\n")
    process.send_signal(signal.SIGHUP)
    wait_for(lambda: f"{CONFIG}:1: 'nmae = newer'" in log.read_text(), "the complaint")
    assert answer(probe) == names("new")
    process.terminate()
    assert process.wait(TIMEOUT) == 0


@pytest.mark.parametrize("trigger", [lambda server: server.nixdp("reload"), hang_up],
                         ids=["reload", "sighup"])
def test_reloading_loses_no_query(server, probe, mode, trigger):
    rounds = 10
    server.attach("--mode", mode, *UNLIMITED)

    def reload_again_and_again():
        for number in range(rounds):
            write(server, CONFIG, f"name = n{number}\n")
            trigger(server)
            wait_until_equal(lambda: server.status().get("names"), [f"n{number}"])

    # Half of them go through the control plane.
    queries = [probe.query(NAME, header=header) for header in [None, IPv6ExtHdrDestOpt()] * 10]
    nonces = sorted(query.nonce for query in queries)
    frames = list(map(bytes, queries))
    true_answers = {names("web1"), *(names(f"n{number}") for number in range(rounds))}
    sent = 0
    with ThreadPoolExecutor() as pool:
        reloading = pool.submit(reload_again_and_again)
        while not reloading.done():
            probe.send(*frames)
            replies = probe.collect(len(frames))
            assert sorted(reply.nonce for reply in replies) == nonces
            assert {reply.data for reply in replies} <= true_answers
            sent += len(frames)
        reloading.result()
    wait_until_equal(lambda: sum(count for key, count in server.counters().items()
                                 if key.endswith(".answered")), sent)
    assert probe.replies_to() == []


def test_a_delayed_reply_survives_a_reload(server, probe):
    server.attach("--multicast-delay", "3000")
    queries = [probe.query(NAME, dst="ff02::1") for _ in range(20)]
    probe.send(*queries)
    server.nixdp("reload")
    assert ({reply.nonce for reply in probe.collect(len(queries))}
            == {query.nonce for query in queries})


@pytest.mark.parametrize("typed", ["eth0", "enp1s0"])
def test_a_section_may_use_an_alternative_name(server, typed):
    server.ip("link property add dev eth0 altname enp1s0")
    server.path("/etc/nixdp.conf").write_text("[eth0]\nname = a\n[enp1s0]\ndeny = fe80::/64\n")
    server.attach(interface=typed)
    assert (server.status()["names"], server.status()["policy"]["deny"]) == (["a"], ["fe80::/64"])
