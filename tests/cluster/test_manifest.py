# SPDX-License-Identifier: MIT
"""Kubernetes accepts the manifest and makes its pods, and would notice a mistake in it."""

import pytest

from lib.manifest import MANIFEST, container_of, pod_of, read_manifest

NAMESPACE = read_manifest()["Namespace"]["metadata"]["name"]


def node(name, system, *taints):
    return {"apiVersion": "v1", "kind": "Node",
            "metadata": {"name": name, "labels": {"kubernetes.io/os": system}},
            "spec": {"taints": [{"key": key, "effect": effect} for key, effect in taints]}}


def node_of(pod):
    """The controller ties a pod to its node by affinity, and leaves the rest to the scheduler."""
    affinity = pod["spec"]["affinity"]["nodeAffinity"]
    (term,) = affinity["requiredDuringSchedulingIgnoredDuringExecution"]["nodeSelectorTerms"]
    return term["matchFields"][0]["values"][0]


@pytest.fixture(scope="module")
def applied(cluster):
    """What kubectl said to the file as it ships."""
    cluster.apply([node("worker", "linux"), node("windows", "windows"),
                   node("control", "linux",
                        ("node-role.kubernetes.io/control-plane", "NoSchedule")),
                   node("drained", "linux", ("example.org/repair", "NoExecute"))])
    return cluster.kubectl("apply", "--validate=strict", "--warnings-as-errors",
                           f"--filename={MANIFEST}")


@pytest.fixture(scope="module")
def pods(cluster, applied):
    def all_made():
        status = cluster.get("daemonsets", NAMESPACE)[0]["status"]
        return 0 < status["desiredNumberScheduled"] == status["currentNumberScheduled"]

    cluster.wait_for(all_made, "the DaemonSet's pods")
    return cluster.get("pods", NAMESPACE)


def test_the_manifest_is_accepted_without_a_warning(applied):
    assert applied.stdout.splitlines() == [
        "namespace/nixdp created", "configmap/nixdp created", "daemonset.apps/nixdp created"]
    assert applied.stderr == ""


def test_each_linux_node_gets_a_pod_whatever_its_taints(pods):
    assert sorted(map(node_of, pods)) == ["control", "drained", "worker"]


def test_admission_adds_no_token_and_no_right(pods):
    objects = read_manifest()
    spec = pods[0]["spec"]
    assert ([volume["name"] for volume in spec["volumes"]] ==
            [volume["name"] for volume in pod_of(objects)["volumes"]])
    assert spec["containers"][0]["securityContext"] == container_of(objects)["securityContext"]


def test_pod_security_objects_only_to_what_the_manifest_says(cluster, applied):
    """So the namespace's label is needed, and admission is in force here."""
    cluster.apply([{"apiVersion": "v1", "kind": "Namespace", "metadata": {
        "name": "baseline", "labels": {"pod-security.kubernetes.io/enforce": "baseline"}}}])
    cluster.wait_for(lambda: cluster.get("serviceaccounts", "baseline"), "its service account")
    result = cluster.apply([{"apiVersion": "v1", "kind": "Pod", "spec": pod_of(read_manifest()),
                             "metadata": {"name": "nixdp", "namespace": "baseline"}}], check=False)
    assert result.returncode == 1
    assert result.stderr.strip().partition('violates PodSecurity "baseline:latest": ')[2] == (
        'non-default capabilities (container "nixdp" must not include "BPF", "NET_ADMIN", '
        '"NET_RAW", "PERFMON" in securityContext.capabilities.add), '
        'host namespaces (hostNetwork=true), hostPath volumes (volume "run")')


@pytest.mark.parametrize("change, complaint", [
    ({"securityContext": {"readOnlyRootFileSystem": True}}, "unknown field"),
    ({"securityContext": {"seccompProfile": {"type": "Default"}}}, "Unsupported value"),
    ({"volumeMounts": [{"name": "other", "mountPath": "/run/nixdp"}]}, 'Not found: "other"'),
    ({"resources": {"requests": {"memory": "2Gi"}, "limits": {"memory": "1Gi"}}},
     "must be less than or equal to memory limit"),
], ids=["misspelt field", "bad value", "missing volume", "request over limit"])
def test_a_broken_manifest_is_refused(cluster, applied, change, complaint):
    objects = read_manifest()
    objects["DaemonSet"]["metadata"]["name"] = "broken"
    cluster.apply(objects.values(), "--dry-run=server")
    container_of(objects).update(change)
    result = cluster.apply(objects.values(), "--dry-run=server", check=False)
    assert result.returncode == 1 and complaint in result.stderr
