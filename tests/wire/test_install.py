# SPDX-License-Identifier: MIT
"""make install, make uninstall and make deb. Nothing is installed outside a temporary directory."""

import os
import shutil
import stat
import subprocess

import pytest

from lib.frames import NAME, dns_name, ttl
from lib.host import NIXDP, ROOT
from lib.packaging import BUILD_TIMEOUT, JOBS, build_package, clone, make_with_built_program, run
from lib.probe import reply_to

FILES = {
    "bin/nixdp": 0o755,
    "sbin/nixdp": 0o755,
    "lib/systemd/system/nixdp.service": 0o644,
    "lib/systemd/system/nixdp@.service": 0o644,
    "share/man/man8/nixdp.8": 0o644,
    "share/man/man5/nixdp.conf.5": 0o644,
    "share/bash-completion/completions/nixdp": 0o644,
    "share/doc/nixdp/examples/nixdp.conf": 0o644,
    "share/doc/nixdp/examples/nixdp.rules.yml": 0o644,
}
# On systemd's scale, where a service without any hardening scores 96.
EXPOSURE_MAX = 40


@pytest.fixture(autouse=True)
def no_inherited_build_directory(monkeypatch):
    monkeypatch.delenv("BUILD", raising=False)


def files_under(root):
    return {str(path.relative_to(root)): stat.S_IMODE(path.stat().st_mode)
            for path in root.rglob("*") if path.is_file()}


def assert_answers_without_the_checkout(program, server, probe):
    server.run("mount", "-t", "tmpfs", "tmpfs", ROOT, cwd="/")
    server.run(program, "attach", "eth0", "--mode", "native", cwd="/")
    query = probe.query(NAME)
    assert probe.ask(query) == reply_to(query, ttl() + dns_name("web1"))
    assert server.queries_seen_by_stack() == 0
    server.run(program, "detach", "eth0", cwd="/")


@pytest.mark.parametrize("arguments, prefix", [([], "usr/local"), (["PREFIX=/opt/ni"], "opt/ni")])
def test_install_and_uninstall_honour_prefix_and_destdir(tmp_path, arguments, prefix):
    stage = tmp_path / "with space"
    make_with_built_program("install", f"DESTDIR={stage}", *arguments)
    assert files_under(stage) == {f"{prefix}/{path}": mode for path, mode in FILES.items()}
    unit = (stage / prefix / "lib/systemd/system/nixdp@.service").read_text()
    assert f"\nExecStart=/{prefix}/bin/nixdp " in unit
    assert os.readlink(stage / prefix / "sbin/nixdp") == "../bin/nixdp"

    (stage / prefix / "sbin/other").touch()
    make_with_built_program("uninstall", f"DESTDIR={stage}", *arguments)
    assert list(files_under(stage)) == [f"{prefix}/sbin/other"]
    assert not list(stage.rglob("nixdp*"))


def lay_out(prefix, layout):
    """Both directories, with an older program in sbin."""
    real, link = {"apart": ("bin", None), "sbin is bin": ("bin", "sbin"),
                  "bin is sbin": ("sbin", "bin")}[layout]
    (prefix / real).mkdir(parents=True)
    if link:
        (prefix / link).symlink_to(real)
    (prefix / "sbin").mkdir(exist_ok=True)
    (prefix / "sbin/nixdp").write_text("older")


def assert_both_paths_work(prefix):
    for directory in "bin", "sbin":
        assert run(prefix / directory / "nixdp", "--version") == run(NIXDP, "--version")


@pytest.mark.parametrize("layout", ["apart", "sbin is bin", "bin is sbin"])
def test_installing_over_an_older_program_leaves_both_paths_working(tmp_path, layout):
    lay_out(tmp_path, layout)
    for _ in "once", "again":
        make_with_built_program("install", f"PREFIX={tmp_path}")
        assert_both_paths_work(tmp_path)
    make_with_built_program("uninstall", f"PREFIX={tmp_path}")
    assert not list(tmp_path.rglob("nixdp*"))


def test_one_directory_may_be_named_for_both(tmp_path):
    make_with_built_program("install", f"DESTDIR={tmp_path}", "PREFIX=/usr", "SBINDIR=/usr/bin")
    assert run(tmp_path / "usr/bin/nixdp", "--version") == run(NIXDP, "--version")


@pytest.mark.parametrize("unit", ["nixdp.service", "nixdp@eth0.service"])
def test_systemd_finds_the_unit_sound_and_hardened(tmp_path, unit):
    make_with_built_program("install", f"PREFIX={tmp_path}")
    units = tmp_path / "lib/systemd/system"
    environment = {**os.environ, "MANPATH": str(tmp_path / "share/man")}
    assert run("systemd-analyze", "verify", units / unit, env=environment) == ""
    run("systemd-analyze", "security", "--offline=yes", f"--threshold={EXPOSURE_MAX}",
        units / unit)


def logging_wrapper(path, compiler):
    path.write_text(f'#!/bin/sh\necho "$*" >>"$0.log"\nexec {compiler} "$@"\n')
    path.chmod(0o755)
    return path


@pytest.mark.timeout(BUILD_TIMEOUT)
def test_a_clone_builds_with_the_users_tools_and_works_once_deleted(tmp_path, server, probe):
    source = clone(tmp_path)
    cc = logging_wrapper(tmp_path / "cc", "gcc")
    clang = logging_wrapper(tmp_path / "clang", "clang")
    output = run("make", "--silent", "-C", source, JOBS, "install", f"PREFIX={tmp_path}/prefix",
                 f"CC={cc}", f"CLANG={clang}", "CFLAGS=-O1 -DUSERS_FLAG",
                 "LDFLAGS=-Wl,--build-id=0x600dcafe")
    assert output == ""
    sources = len(list((source / "user").rglob("*.c")))
    assert run("git", "-C", source, "status", "--porcelain") == ""
    shutil.rmtree(source)

    program = tmp_path / "prefix/sbin/nixdp"
    compilations = [line for line in (tmp_path / "cc.log").open() if " -c " in line]
    assert len(compilations) == sources
    assert all("-O1 -DUSERS_FLAG" in line and "-O2" not in line for line in compilations)
    assert "-target bpf" in (tmp_path / "clang.log").read_text()
    assert "600dcafe" in run("readelf", "--notes", program)
    assert_answers_without_the_checkout(program, server, probe)


def test_a_cross_build_has_the_targets_byte_order_or_says_why_not(tmp_path):
    """This machine's kernel headers stand in for the target's."""
    multiarch = run("gcc", "-print-multiarch").strip()
    result = subprocess.run(
        ["make", "-C", ROOT, f"BUILD={tmp_path}", f"{tmp_path}/bpf/ni_tc.skel.h",
         f"CC=clang --target=s390x-linux-gnu -idirafter /usr/include/{multiarch}"],
        capture_output=True, text=True)
    built = "ni_tc.bpf.o" if result.returncode else "ni_tc.linked.o"
    assert "big endian" in run("readelf", "--file-header", tmp_path / "bpf" / built)
    if result.returncode:
        assert "byte order" in result.stderr and "BPFTOOL" in result.stderr
        assert not (tmp_path / "bpf/ni_tc.skel.h").exists()


def test_a_missing_compiler_is_named(tmp_path):
    result = subprocess.run(["make", "-C", ROOT, f"BUILD={tmp_path}", "CC=absent-gcc -m64"],
                            capture_output=True, text=True)
    assert result.returncode and "The build needs absent-gcc," in result.stderr


def assert_dpkg_leaves_both_paths_working(package, root, layout):
    def diversions():
        return run("dpkg-divert", f"--root={root}", "--list")

    lay_out(root / "usr", layout)
    (root / "var/lib/dpkg").mkdir(parents=True)
    dpkg = ["dpkg", f"--root={root}", f"--log={root}/log", "--force-script-chrootless",
            "--force-depends"]
    for _ in "once", "again":
        run(*dpkg, "--install", package)
        assert_both_paths_work(root / "usr")
        assert "security.capability" not in os.listxattr(root / "usr/bin/nixdp")
        assert diversions() == ""
    for only_unpacked in False, True:
        if only_unpacked:
            run(*dpkg, "--unpack", package)
        run(*dpkg, "--purge", "nixdp")
        assert not list(root.rglob("*nixdp*")) and diversions() == ""


@pytest.mark.timeout(BUILD_TIMEOUT)
def test_the_package_passes_lintian_and_works_by_itself(tmp_path, server, probe):
    package = build_package(tmp_path)
    run("lintian", "--allow-root", "--fail-on=error,warning", package)
    assert run("dpkg-deb", "--field", package, "Recommends").strip() == "ieee-data"
    depends = run("dpkg-deb", "--field", package, "Depends")
    assert "libxdp1" in depends and "clang" not in depends

    root = tmp_path / "root"
    run("dpkg-deb", "--extract", package, root)
    shipped = {path.removeprefix("usr/").removesuffix(".gz") for path in files_under(root)}
    assert shipped >= set(FILES)
    assert_answers_without_the_checkout(root / "usr/sbin/nixdp", server, probe)
    for layout in "apart", "sbin is bin":
        assert_dpkg_leaves_both_paths_working(package, tmp_path / layout, layout)
