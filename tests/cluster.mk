# SPDX-License-Identifier: MIT
#
#   make test-cluster    gives tools/image/daemonset.yaml to Kubernetes' API server and controllers
#
# The programs come from the PATH. If one is missing there, micromamba gets them from conda-forge.

CLUSTER_PROGRAMS := etcd kube-apiserver kube-controller-manager kubectl
CLUSTER_PACKAGES := etcd kubernetes-client kubernetes-server

.PHONY: test-cluster cluster-tools

test-cluster: test-packages
	+@$(RUN_TESTS) cluster

cluster-tools:
	@export PATH="$$PATH:$(abspath $(BUILD))/cluster/bin"; \
	for program in $(CLUSTER_PROGRAMS); do \
		command -v $$program >/dev/null && continue; \
		command -v micromamba >/dev/null || { \
			echo "There is no $$program. Put $(CLUSTER_PROGRAMS) on the PATH, or else" \
				"micromamba, which then gets them." >&2; exit 1; }; \
		exec micromamba create --quiet --yes --prefix $(abspath $(BUILD))/cluster \
			--override-channels --channel conda-forge $(CLUSTER_PACKAGES); \
	done
