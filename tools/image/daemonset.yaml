# SPDX-License-Identifier: MIT
#
# nixdp on every node of a Kubernetes cluster. docs/containers.md explains the choices.

apiVersion: v1
kind: Namespace
metadata:
  name: nixdp
  labels:
    # The other levels forbid the host's network, a host path and these capabilities.
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: nixdp
  namespace: nixdp
data:
  nixdp.conf: |
    # Only the node's own NICs, bonds and their VLANs. The links of pods, and the bridges and
    # tunnels of the network plugin, are that plugin's to manage.
    interfaces = en*, eth*, em*, bond*
    # These look like NICs, but are for pods: the veths of Amazon's VPC plugin, and SR-IOV VFs.
    exclude = eni*, en[ops]*v[0-9]*
    # Each link tells only its own addresses.
    other-links = hide
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: nixdp
  namespace: nixdp
  labels:
    app.kubernetes.io/name: nixdp
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: nixdp
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      # A node's old pod ends before its new one starts, since they would serve the same links.
      maxSurge: 0
      maxUnavailable: 10%
  minReadySeconds: 10
  template:
    metadata:
      labels:
        app.kubernetes.io/name: nixdp
    spec:
      hostNetwork: true
      automountServiceAccountToken: false
      enableServiceLinks: false
      nodeSelector:
        kubernetes.io/os: linux
      # A node in trouble is the one that you will be looking for.
      tolerations:
        - operator: Exists
      containers:
        - name: nixdp
          image: localhost/nixdp:0.3.0
          imagePullPolicy: IfNotPresent
          args:
            - attach
            - --foreground
            - --all
            - --config=/etc/nixdp/nixdp.conf
            - --name=$(NODE_NAME)
          env:
            - name: NODE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
          securityContext:
            # Kubernetes gives added capabilities to no other user.
            runAsUser: 0
            capabilities:
              drop: [ALL]
              add: [BPF, PERFMON, NET_ADMIN, NET_RAW]
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile:
              type: RuntimeDefault
          # This also fails while no link has a carrier or IPv6, which a restart would not cure.
          readinessProbe:
            exec:
              command: [nixdp, status, --check]
            periodSeconds: 10
            timeoutSeconds: 5
          # This fails only if nixdp hangs.
          livenessProbe:
            exec:
              command: [nixdp, status]
            initialDelaySeconds: 30
            periodSeconds: 30
            timeoutSeconds: 15
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            requests:
              cpu: 10m
              memory: 32Mi
            limits:
              memory: 128Mi
          volumeMounts:
            # The whole directory: a file that is mounted by subPath never changes.
            - name: config
              mountPath: /etc/nixdp
              readOnly: true
            - name: run
              mountPath: /run/nixdp
      volumes:
        - name: config
          configMap:
            name: nixdp
        # The next pod finds here what a killed one left attached, and the node's own nixdp
        # command finds the pod.
        - name: run
          hostPath:
            path: /run/nixdp
            type: DirectoryOrCreate
