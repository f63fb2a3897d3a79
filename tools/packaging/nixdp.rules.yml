# SPDX-License-Identifier: MIT
#
# Prometheus alerts on the metrics of `nixdp stats --prometheus`, with or without --total.
# Name this file under rule_files in prometheus.yml.
groups:
  - name: nixdp
    rules:
      - alert: NixdpNotAnswering
        expr: nixdp_links{health="ok"} == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: No link of {{ $labels.instance }} is healthy. Run 'nixdp status' there.

      - alert: NixdpLinksFailing
        expr: nixdp_links{health=~"unresponsive|dead|unserved"} > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} {{ $labels.health }} links."

      - alert: NixdpReloadFailed
        expr: nixdp_reload_failed == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} runs on old settings. 'nixdp status' there says why."

      - alert: NixdpFlooded
        expr: |
          sum without (path, qtype, outcome) (
            rate(nixdp_queries_total{outcome=~"limited_.*|shed|queue_full|socket_dropped"}[5m])
          ) > 10
        for: 15m
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.instance }} drops queries over its limits. See 'nixdp monitor'."

      # The collector goes on serving a file that nobody renews.
      - alert: NixdpMetricsStale
        expr: time() - node_textfile_mtime_seconds{file=~"(.*/)?nixdp.prom"} > 600
        labels:
          severity: warning
        annotations:
          summary: The nixdp metrics of {{ $labels.instance }} are over 10 minutes old.
