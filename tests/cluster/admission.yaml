# SPDX-License-Identifier: MIT
# As in a hardened cluster, a namespace gets the strictest Pod Security unless it asks for another.

apiVersion: apiserver.config.k8s.io/v1
kind: AdmissionConfiguration
plugins:
  - name: PodSecurity
    configuration:
      apiVersion: pod-security.admission.config.k8s.io/v1
      kind: PodSecurityConfiguration
      defaults:
        enforce: restricted
