# SPDX-License-Identifier: MIT
"""--hide and --other-links: the addresses of some links stay out of replies on the others."""

import contextlib
import signal

import pytest

from lib.frames import A, G, IPV4, IPV6, NAME, NOOP, address_list, dns_name, ttl
from lib.host import NIXDP
from lib.instance import (assert_nothing_left, pids, run_time_files, send_signal, stopped,
                          wait_until_served)
from lib.probe import Probe
from lib.responder import By, Responder
from lib.sets import CONFIG, add_links
from lib.wait import TIMEOUT, wait_until_equal

HIDDEN6, HIDDEN4 = "2001:db8:d::1", "172.17.0.1"


@pytest.fixture
def docker(lab, server, dual_stack):
    """A probe in a container, behind the server's docker0."""
    ours, theirs = lab.connect(server, lab.host("container"), ("docker0", "eth0"))
    ours.add_address(f"{HIDDEN6}/64", f"{HIDDEN4}/16")
    return Probe(theirs, ours)


def assert_lists(responder, ipv6, ipv4):
    for qtype, flags, addresses in (IPV6, A | G, ipv6), (IPV4, A, ipv4):
        responder.answers(responder.probe.query(qtype, flags=flags), address_list(*addresses),
                          flags=flags)


@pytest.mark.parametrize("flag, value, policy", [("--hide", "docker*", (["docker*"], "show")),
                                                 ("--other-links", "hide", ([], "hide"))])
def test_they_are_no_list_entry_subject_or_destination(responder, probe, docker, flag, value,
                                                       policy):
    responder.attach(flag, value, "--icmp4")
    assert tuple(map(responder.status()["policy"].get, ["hide", "other_links"])) == policy
    assert_lists(responder, ["2001:db8::1"], ["192.0.2.1"])
    for subject in HIDDEN6, HIDDEN4:
        responder.ignores(probe.query(NAME, subject), "foreign_subject")
    responder.ignores(probe.query(NOOP, dst=HIDDEN6), "bad_destination")
    responder.ignores(probe.domain_request("192.0.2.2", HIDDEN4), "bad_destination")


def test_each_link_of_a_set_tells_only_its_own(lab, server, probe, docker, mode):
    server.path(CONFIG).write_text("other-links = hide\n[eth0]\nother-links = show\n")
    server.nixdp("attach", "--all", "--mode", mode, "--multicast-delay", 0)
    ours, theirs = lab.connect(server, lab.host("pod"), ("veth7", "eth0"))
    ours.add_address("10.7.0.1/24")
    wait_until_served(server, "eth0", "docker0", "veth7")
    guest = Responder(docker, mode)
    assert_lists(guest, [HIDDEN6], [HIDDEN4])
    assert_lists(Responder(Probe(theirs, ours), mode), [], ["10.7.0.1"])
    for fields in {}, {"dst": "ff02::1"}:
        reply = guest.ask(docker.query(IPV4, "web1", flags=A, **fields), By.CONTROL)
        assert reply.data == address_list(HIDDEN4)
    guest.ignores(docker.query(NAME, "192.0.2.1"), "foreign_subject")
    assert len(probe.ask(probe.query(IPV4, flags=A)).data) == len(address_list(*[HIDDEN4] * 3))


@pytest.mark.parametrize("flags", [("--hide", "docker0"), ("--other-links", "hide")])
def test_a_proxy_file_does_not_give_them_away(server, probe, docker, flags):
    server.path("/etc/proxied").write_text(f"{HIDDEN4} gateway\n192.0.2.9 gateway\n")
    server.attach("--proxy", "/etc/proxied", *flags)
    assert probe.ask(probe.query(IPV4, "gateway")).data == address_list("192.0.2.9")


def test_an_alternative_name_hides_as_soon_as_it_is_given(server, responder, probe, docker):
    responder.attach("--hide", "secret")
    server.ip("link property add dev docker0 altname secret")
    wait_until_equal(lambda: probe.ask(probe.query(IPV4, flags=A)).data, address_list("192.0.2.1"))


def test_on_their_own_link_they_count(docker, mode):
    responder = Responder(docker, mode)
    responder.attach("--hide", "docker*")
    assert_lists(responder, ["2001:db8::1", HIDDEN6], ["192.0.2.1", HIDDEN4])
    responder.answers(docker.query(NAME, dst=HIDDEN6), ttl() + dns_name("web1"))


@pytest.mark.parametrize("flags", [("--hide", "docker0"), ("--other-links", "hide")])
def test_they_are_no_source_of_a_reply_and_their_subnet_has_no_anycast(server, probe, docker,
                                                                       flags):
    server.sysctl("net/ipv6/conf/all/forwarding", 1)
    server.ip("address delete 2001:db8::1/64 dev eth0", "route add 2001:db8::/64 dev eth0")
    responder = Responder(probe, "tc")
    to_all = probe.query(NOOP, src="2001:db8::2", dst="ff02::1")
    anycast = probe.query(NOOP, dst="2001:db8:d::")
    responder.attach("--allow", "2001:db8::/64")
    responder.answers(to_all, by=By.CONTROL, src=HIDDEN6)
    responder.answers(anycast, by=By.CONTROL, src="fe80::1")
    responder.attach("--allow", "2001:db8::/64", *flags)
    responder.answers(to_all, by=By.CONTROL, src="fe80::1")
    responder.ignores(anycast, "bad_destination")


def test_links_that_come_later_and_alternative_names_are_hidden_too(lab, server, responder):
    server.ip("link add br7 up type bridge", "link property add dev br7 altname storage",
              "address add 10.7.0.1/24 dev br7")
    server.path("/etc/nixdp.conf").write_text("hide = storage\n")
    responder.attach("--hide", "veth*")
    lab.spare_link(server, "veth1", "10.1.0.1/24")
    lab.spare_link(server, "wan0", "198.51.100.1/24")
    responder.status()
    assert_lists(responder, [], ["198.51.100.1"])


# A hidden link that has lost its name

OWN, SECRET = "192.0.2.1", "10.7.0.1"
ADD_SECRET = "link add secret index 77 up type bridge", f"address add {SECRET}/24 dev secret"
RENAME = "link set secret down", "link set secret name lan7", "link set lan7 up"
OVERFLOW = [f"link set lo alias a{number}" for number in range(12000)]


def assert_told(server, probe, *addresses):
    """By the fast path, whose tables `status` brings up to date, and by the control plane."""
    server.status()
    for subject in OWN, "web1":
        assert probe.ask(probe.query(IPV4, subject, flags=A)).data == address_list(*addresses)


def kill(server):
    send_signal(signal.SIGKILL, *pids(server).values())
    wait_until_equal(server.processes, set())


def change_user(server):
    server.path(CONFIG).write_text("hide = secret\nuser = daemon\n")
    assert "by a former name" in server.nixdp("reload").stderr
    assert server.status()["user"] == "daemon"


def attach_again(server):
    server.attach()


def recover(server):
    kill(server)
    server.attach()


def replace_set(server):
    server.nixdp("attach", "eth*")
    server.nixdp("attach", "eth*")


def attach_later(server):
    """Another link stays attached meanwhile, by a command that hides nothing."""
    add_links(server, "br0")
    server.attach("--config", "/dev/null", interface="br0")
    server.nixdp("detach", "eth0")
    server.attach()


def hang_worker(server):
    with stopped(pids(server)["worker"]):
        server.nixdp("reload")


@pytest.mark.parametrize("event", [change_user, attach_again, recover, replace_set, attach_later,
                                   hang_worker])
def test_a_new_worker_hides_a_link_that_has_lost_its_name(server, probe, dual_stack, event):
    server.ip(*ADD_SECRET, "link add br9 up type bridge", "address add 10.9.0.1/24 dev br9",
              "link property add dev br9 altname storage")
    server.path(CONFIG).write_text("hide = secret, storage\n")
    server.attach()
    server.ip(*RENAME, "link property del dev br9 altname storage")
    worker = pids(server)["worker"]
    event(server)
    assert pids(server)["worker"] != worker
    assert_told(server, probe, OWN, *["10.9.0.1"] * (event is change_user))
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


@pytest.mark.parametrize("victims", [["worker"], ["supervisor"], ["worker", "supervisor"]],
                         ids="+".join)
@pytest.mark.parametrize("before, meanwhile", [((), ADD_SECRET), (ADD_SECRET, OVERFLOW)],
                         ids=["new-link", "events-lost"])
def test_it_is_renamed_while_a_process_is_stopped(server, probe, dual_stack, victims, before,
                                                  meanwhile):
    server.path(CONFIG).write_text("hide = secret\n")
    server.attach()
    server.ip(*before)
    server.nixdp("reload")
    with contextlib.ExitStack() as stack:
        for pid in [pids(server)[victim] for victim in victims]:
            stack.enter_context(stopped(pid))
        server.ip(*meanwhile, *RENAME)
        if "worker" not in victims:
            assert_told(server, probe, OWN)
    wait_until_served(server, "eth0")
    assert_told(server, probe, OWN)
    change_user(server)
    assert_told(server, probe, OWN)


def test_a_former_name_outlasts_a_restart_but_not_a_detach(server, probe, dual_stack):
    server.ip(*ADD_SECRET)
    for renames in RENAME, []:
        unit = server.spawn(NIXDP, "attach", "eth0", "--hide", "secret", "--foreground")
        assert "answering" in unit.stdout.readline()
        server.ip(*renames)
        assert_told(server, probe, OWN)
        unit.terminate()
        assert unit.wait(TIMEOUT) == 0
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


def test_it_is_renamed_while_nixdp_is_dead(server, probe, dual_stack):
    server.ip(*ADD_SECRET)
    server.attach("--hide", "secret")
    kill(server)
    server.ip(*RENAME)
    server.attach("--hide", "secret")
    assert_told(server, probe, OWN)
    kill(server)
    server.nixdp("detach", "eth0")
    assert_nothing_left(server)


def test_it_is_renamed_before_the_link_whose_section_hides_it_comes(server, probe, dual_stack):
    server.ip(*ADD_SECRET)
    server.path(CONFIG).write_text("[wan]\nhide = secret\n")
    server.nixdp("attach", "--follow", "wan")
    server.ip(*RENAME, "link property add dev eth0 altname wan")
    wait_until_served(server, "eth0")
    assert_told(server, probe, OWN)


def test_it_returns_from_another_namespace_under_another_name(lab, server, probe, dual_stack):
    elsewhere = lab.host("elsewhere")
    server.ip("link add secret index 77 up type veth")
    server.attach("--hide", "secret")
    server.ip(f"link set secret netns {elsewhere.pid}")
    server.nixdp("reload")
    elsewhere.ip("link set secret name lan7", f"link set lan7 netns {server.pid}")
    server.ip("link set lan7 up", f"address add {SECRET}/24 dev lan7")
    server.nixdp("reload")
    assert_told(server, probe, OWN)


@pytest.mark.parametrize("dead", [False, True], ids=["running", "dead"])
def test_the_next_link_with_its_index_is_not_hidden(server, probe, dual_stack, dead):
    server.ip(*ADD_SECRET)
    server.attach("--hide", "secret")
    if dead:
        kill(server)
    server.ip("link delete secret", *(line.replace("secret", "lan7") for line in ADD_SECRET))
    server.attach("--hide", "secret") if dead else server.nixdp("reload")
    assert_told(server, probe, OWN, SECRET)


def test_links_that_come_and_go_do_not_fill_the_run_directory(server):
    server.attach("--hide", "secret")
    server.nixdp("reload")
    files = len(run_time_files(server))
    for _ in range(4):
        add_links(server, "secret")
        server.nixdp("reload")
        server.ip("link delete secret")
    server.nixdp("reload")
    assert len(run_time_files(server)) == files + 1
