# SPDX-License-Identifier: MIT
"""Kubernetes' API server and controllers, on a test host with no link. There is no kubelet."""

import json
import os
import secrets
import shutil

import pytest

from lib.host import ROOT
from lib.lab import Lab
from lib.wait import wait_for

PROGRAMS = ROOT / os.environ.get("BUILD", "build") / "cluster/bin"
ETCD = "http://127.0.0.1:2379"
START_SECONDS = 180


def program(name):
    path = shutil.which(name) or shutil.which(name, path=PROGRAMS)
    assert path, f"there is no {name}; run `make cluster-tools`"
    return path


class Cluster:
    def __init__(self, host, directory):
        self._host = host
        self._directory = directory
        self._config = directory / "kubeconfig"
        self._servers = {}

    def start(self):
        token = secrets.token_hex()
        tokens, key = self._directory / "tokens", self._directory / "key"
        tokens.write_text(f"{token},admin,admin,system:masters\n")
        self._host.run("openssl", "genrsa", "-out", key, "2048")
        self._config.write_text(json.dumps({
            "apiVersion": "v1", "kind": "Config", "current-context": "test",
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "admin"}}],
            "users": [{"name": "admin", "user": {"token": token}}],
            "clusters": [{"name": "test", "cluster": {
                "server": "https://127.0.0.1:6443",
                "certificate-authority": str(self._directory / "apiserver.crt")}}]}))

        self._serve("etcd", f"--data-dir={self._directory}/etcd", f"--listen-client-urls={ETCD}",
                    f"--advertise-client-urls={ETCD}")
        # The host has no address that Kubernetes would advertise, and nothing uses this one.
        self._serve("kube-apiserver", f"--etcd-servers={ETCD}", f"--cert-dir={self._directory}",
                    "--bind-address=127.0.0.1", "--advertise-address=192.0.2.1",
                    "--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.0.0.0/24",
                    f"--token-auth-file={tokens}", "--authorization-mode=RBAC",
                    "--service-account-issuer=test", f"--service-account-key-file={key}",
                    f"--service-account-signing-key-file={key}",
                    f"--admission-control-config-file={ROOT}/tests/cluster/admission.yaml")
        self.wait_for(lambda: self.kubectl("get", "--raw=/readyz", check=False).returncode == 0,
                      "the API server")
        self._serve("kube-controller-manager", f"--kubeconfig={self._config}", "--secure-port=0",
                    "--leader-elect=false", "--controllers=daemonset,serviceaccount")
        self.wait_for(lambda: self.get("serviceaccounts", "default"), "the controllers")

    def kubectl(self, *arguments, **options):
        return self._host.run(program("kubectl"), f"--kubeconfig={self._config}",
                              f"--cache-dir={self._directory}/cache", *arguments, **options)

    def apply(self, objects, *arguments, **options):
        """An unknown field and a warning are errors."""
        text = json.dumps({"apiVersion": "v1", "kind": "List", "items": list(objects)})
        return self.kubectl("apply", "--validate=strict", "--warnings-as-errors", "--filename=-",
                            *arguments, input=text, **options)

    def get(self, kind, namespace):
        listing = self.kubectl("get", kind, f"--namespace={namespace}", "--output=json")
        return json.loads(listing.stdout)["items"]

    def wait_for(self, condition, what):
        def holds():
            for name, server in self._servers.items():
                assert server.poll() is None, (self._directory / f"{name}.log").read_text()[-4000:]
            return condition()

        return wait_for(holds, f"{what}; the logs are in {self._directory}", START_SECONDS)

    def _serve(self, name, *arguments):
        with open(self._directory / f"{name}.log", "w") as log:
            self._servers[name] = self._host.spawn(program(name), *arguments, stdout=log,
                                                   stderr=log)


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with Lab() as lab:
        made = Cluster(lab.host("control"), tmp_path_factory.mktemp("cluster"))
        made.start()
        yield made
