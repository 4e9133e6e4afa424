# Prometheus alerting rules. They expect the admin port to be scraped as the job "ipnid".
groups:
  - name: ipnid
    rules:
      - alert: IpnidDown
        expr: up{job="ipnid"} == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} does not answer." }

      - alert: IpnidStoreFailing
        expr: ipnid_store_up == 0 or rate(ipnid_http_failures_total{server="finder"}[5m]) > 0 or rate(ipnid_ingest_errors_total{stage="store"}[5m]) > 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "Lookups or writes fail on {{ $labels.instance }}; its log names the cause." }

      - alert: IpnidStoreDamaged
        expr: sum without (state) (ipnid_store_damage) > 0
        labels: { severity: warning }
        annotations: { summary: "The store of {{ $labels.instance }} has lost data within a week; check its disk. 'ipnid admin status' names the file." }

      - alert: IpnidDamageNotMended
        expr: ipnid_store_damage{state="mending"} > 0
        for: 6h
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} still lacks data that it has lost; 'ipnid admin status --json' lists the publishers that it waits for." }

      - alert: IpnidIngestPaused
        expr: ipnid_ingest_paused == 1
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "Ingest is paused on {{ $labels.instance }}; 'ipnid admin status' says why." }

      - alert: IpnidDiskFilling
        expr: ipnid_disk_usage_ratio > 0.85
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "The disk of {{ $labels.instance }} is {{ $value | humanizePercentage }} full." }

      - alert: IpnidCertificateExpiring
        expr: ipnid_tls_certificate_expiry_seconds - time() < 2 * 86400
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "The TLS certificate of {{ $labels.instance }} expires within two days; its log says if a renewal was refused." }

      - alert: IpnidBacklogStalled
        expr: ipnid_backlog_advertisements > 0 and ipnid_frozen == 0 and sum without (result) (increase(ipnid_advertisements_total[1h])) == 0
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "Advertisements wait on {{ $labels.instance }} and none gets finished; see /sync/status." }

      - alert: IpnidMostPublishersFailing
        expr: ipnid_publishers_failing / sum without (state) (ipnid_publishers) > 0.75
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} cannot reach most of its publishers; check its network." }

      - alert: IpnidBusyPublisherFailing
        expr: ipnid_publisher_failing == 1 and increase(ipnid_publisher_errors_total[6h]) > 0
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} cannot sync one of its busiest publishers; see 'ipnid admin status --pubid {{ $labels.publisher }}'." }

      - alert: IpnidPublisherFlooding
        expr: delta(ipnid_publisher_entries[1h]) > on (instance) group_left () (clamp_min(ipnid_entries, 1e8) / 10 and ipnid_ready offset 1h == 1)
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.publisher }} has added over a tenth of the index of {{ $labels.instance }} in an hour; see policy.quota and 'ipnid admin rm-publisher'." }

      - alert: IpnidNotReady
        expr: ipnid_ready == 0
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} asks for no traffic; /ready says why." }

      - alert: IpnidSourceUnreachable
        expr: ipnid_follow_up == 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} cannot follow {{ $labels.source }}; its log says why." }

      - alert: IpnidReplicaLagging
        expr: ipnid_follow_lag_seconds > 600 and on (instance) ipnid_frozen == 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} is {{ $value | humanizeDuration }} behind {{ $labels.source }}; see /sync/status." }

      - alert: IpnidMirrorFailing
        expr: ipnid_mirror_write_failing == 1 or ipnid_mirror_reads_failing > 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} cannot write or read a mirror; 'ipnid admin mirror-status' says why." }

      - alert: IpnidBackupOld
        expr: time() - (ipnid_last_backup_timestamp_seconds > 0) > 8 * 86400
        labels: { severity: warning }
        annotations: { summary: "The last backup of {{ $labels.instance }} is {{ $value | humanizeDuration }} old." }

      - alert: IpnidSlowLookups
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(ipnid_lookup_duration_seconds_bucket[5m]))) > 0.1
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "One lookup in a hundred takes over 100 ms on {{ $labels.instance }}." }

      - alert: IpnidSlowToFindable
        expr: histogram_quantile(0.5, sum by (instance, le) (rate(ipnid_announce_to_findable_seconds_bucket[30m]))) > 60
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "Half of the new advertisements take over a minute to become findable on {{ $labels.instance }}." }
