groups:
  - name: garch-cfar-service
    rules:
      - alert: CfarDown
        expr: up{job="garch-cfar"} == 0 or absent(up{job="garch-cfar"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ or $labels.instance "The detector" }} does not answer'
          description: Check the process and its log. Nothing is detected while it is down.

      - alert: CfarNoStreams
        expr: cfar_streams == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no stream"
          description: No feed has come, or all were evicted. Check addresses, socket types and keys.

      # A restart is over too soon for a scrape to see the service down.
      - alert: CfarRestarting
        expr: changes(process_start_time_seconds{job="garch-cfar"}[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} restarted {{ $value }} times in 30 minutes"
          description: Look in its log, and in the kernel's for a lack of memory.

      - alert: CfarFeedNotRunning
        expr: cfar_cluster_feed_up == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "Feed {{ $labels.feed }} runs on no node"
          description: The gateway's /healthz says why. Ray may have no node with a free CPU.

      - alert: CfarMessagesRejected
        expr: rate(cfar_rejected_messages_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps refusing messages: {{ $labels.reason }}"
          description: The log's rejected events say what is wrong with them.

      - alert: CfarCheckpointsFailing
        expr: >
          rate(cfar_checkpoint_failures_total[5m]) > 0
          or rate(cfar_cluster_feed_checkpoint_failures_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write checkpoints"
          description: A restart would begin from old state, or cold. Check the disk.

  - name: garch-cfar-streams
    rules:
      - alert: CfarFeedSilent
        expr: cfar_stream_silent == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No pulses from {{ $labels.stream }}"
          description: Check the radar and the network.

      - alert: CfarStreamBlind
        expr: cfar_stream_blind == 1 or cfar_refused_streams > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: 'Nothing can be found in {{ or $labels.stream "a new stream" }}'
          description: Its messages are refused, or its samples are lifeless. /healthz has the reason.

      - alert: CfarNavigationStale
        expr: cfar_navigation_stale == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} lacks its own position or heading"
          description: Contacts and the learned land are misplaced. Check the GPS and the compass.

      - alert: CfarPulseLoss
        expr: >
          1 - rate(cfar_pulses_total[2m]) / (
            rate(cfar_pulses_total[2m]) + rate(cfar_missing_pulses_total[2m])
            + rate(cfar_rejected_pulses_total[2m]) + rate(cfar_shed_pulses_total[2m])
          ) > 0.001
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} loses {{ $value | humanizePercentage }} of its pulses"
          description: >-
            Missing pulses point to the feed or the network, rejected ones to bad messages, and
            shed ones to overload.

      - alert: CfarLatencyHigh
        expr: histogram_quantile(0.99, rate(cfar_latency_seconds_bucket[2m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "1 in 100 messages of {{ $labels.stream }} takes over 100 ms"
          description: The service is near overload. Give it more CPU or fewer streams.

      - alert: CfarNotWarm
        expr: cfar_warm == 0 and rate(cfar_pulses_total[2m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} has not learned its clutter"
          description: Its samples may be all zero or NaN, or its cell count may keep changing.

      # The rate counts false alarms, not targets. Echoes too weak to tell from the clutter's tail
      # do count, which matters at a very low Pfa: the 1e-6 is their allowance.
      - alert: CfarExceedanceHigh
        expr: >
          cfar_exceedance_rate > 10 * cfar_design_pfa + 1e-6
          and rate(cfar_pulses_total[2m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.stream }} fires in {{ $value | printf "%.1e" }} of its tests, far above design'
          description: The threshold does not fit the clutter. Look at the scope for what has changed.

      # Only where the design rate would have given 1000 false alarms: a rare one is often 0.
      - alert: CfarExceedanceLow
        expr: >
          avg_over_time(cfar_exceedance_rate[30m]) < cfar_design_pfa / 10
          and increase(cfar_tests_total[30m]) * cfar_design_pfa > 1000
          and rate(cfar_pulses_total[2m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} fires at under a tenth of its design rate"
          description: Weak targets may be lost. The receiver may be saturated, clipped or dead.

      # Some repairs are normal: a strong target enters or leaves a cell, or a gain step restarts
      # every cell once. This is every cell once in 10,000 pulses, for far longer than the window.
      - alert: CfarTrackerRepairs
        expr: >
          rate(cfar_repairs_total[2m]) / ((rate(cfar_pulses_total[2m]) > 0) * cfar_cells) > 1e-4
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The trackers of {{ $labels.stream }} keep restarting"
          description: Look for gain that keeps switching, or for interference.
