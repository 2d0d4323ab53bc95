# Prometheus alert rules for Tandem; see docs/monitoring.md.
# They expect the scrape jobs to be called tandem-master and tandem-slave.
groups:
  - name: tandem
    rules:
      - alert: TandemServerDown
        expr: up{job=~"tandem-(master|slave)"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      - alert: TandemMasterDown
        expr: absent(tandem_leading == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No master leads, so clients can neither read nor write. Start the master, or a majority of them."

      - alert: TandemLeaderFlapping
        expr: max(tandem_term) - min(min_over_time(tandem_term[15m])) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} terms have begun in 15 minutes, and each paused writes. Check the masters' disks and the network between them."

      - alert: TandemUnavailable
        expr: tandem_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Some keys cannot be written. /readyz on {{ $labels.instance }} says why."

      - alert: TandemShortOfReplicas
        expr: tandem_ranges_short_of_replicas > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} ranges are short of replicas. See kvclient status, and add a slave if none is catching up."

      - alert: TandemWritesFailing
        expr: |
          sum by (instance) (rate(tandem_requests_total{op="write",outcome=~"failed|unknown"}[5m]))
            / sum by (instance) (rate(tandem_requests_total{op="write"}[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of writes fail or have an unknown outcome. /v1/events has the reasons for aborts."

      - alert: TandemSlaveDiskFailing
        expr: tandem_slave_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use its disk. Its /healthz and its log say why."

      - alert: TandemSlaveDiskFilling
        expr: tandem_slave_disk_free_bytes < 2^30 or predict_linear(tandem_slave_disk_free_bytes[1h], 4 * 3600) < 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has under 1 GiB free, or will have none in four hours."

      - alert: TandemSlowSyncs
        expr: histogram_quantile(0.99, rate(tandem_slave_sync_duration_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Syncs on {{ $labels.instance }} take {{ $value | humanizeDuration }}, and every write to it waits for one."

      - alert: TandemWebhooksDropping
        expr: rate(tandem_webhook_dropped_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Messages to subscribers are dropped ({{ $labels.reason }}). The master's log names the hosts."
