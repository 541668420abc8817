# promtool test rules alerts_test.yml
# A sample a minute. Beside each fault stand the harmless cases that look most like it.
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a service that is down, and one that missed a scrape
    interval: 1m
    input_series:
      - {series: 'up{job="garch-cfar", instance="a"}', values: 1 1 0x10}
      - {series: 'up{job="garch-cfar", instance="b"}', values: 1x4 0 1x5}
    alert_rule_test:
      - eval_time: 5m
        alertname: CfarDown
        exp_alerts:
          - exp_labels: {severity: critical, job: garch-cfar, instance: a}
            exp_annotations:
              summary: "a does not answer"
              description: Check the process and its log. Nothing is detected while it is down.

  - name: no target at all
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x10}
    alert_rule_test:
      - eval_time: 5m
        alertname: CfarDown
        exp_alerts:
          - exp_labels: {severity: critical, job: garch-cfar}
            exp_annotations:
              summary: "The detector does not answer"
              description: Check the process and its log. Nothing is detected while it is down.

  - name: no stream, and one that came late
    interval: 1m
    input_series:
      - {series: 'cfar_streams{instance="a"}', values: 0x20}
      - {series: 'cfar_streams{instance="b"}', values: 0x5 1x15}
    alert_rule_test:
      - {eval_time: 5m, alertname: CfarNoStreams, exp_alerts: []}
      - eval_time: 11m
        alertname: CfarNoStreams
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: "a has no stream"
              description: No feed has come, or all were evicted. Check addresses, socket types and keys.

  - name: a crash loop, and one restart
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="garch-cfar", instance="a"}', values: 1x2 2x2 3x2 4x2}
      - {series: 'process_start_time_seconds{job="garch-cfar", instance="b"}', values: 1x5 2x5}
    alert_rule_test:
      - eval_time: 11m
        alertname: CfarRestarting
        exp_alerts:
          - exp_labels: {severity: warning, job: garch-cfar, instance: a}
            exp_annotations:
              summary: "a restarted 3 times in 30 minutes"
              description: Look in its log, and in the kernel's for a lack of memory.

  - name: a feed with no node, and one that moved
    interval: 1m
    input_series:
      - {series: 'cfar_cluster_feed_up{feed="a"}', values: 1 0x10}
      - {series: 'cfar_cluster_feed_up{feed="b"}', values: 1x3 0 0 1x5}
    alert_rule_test:
      - eval_time: 5m
        alertname: CfarFeedNotRunning
        exp_alerts:
          - exp_labels: {severity: critical, feed: a}
            exp_annotations:
              summary: "Feed a runs on no node"
              description: The gateway's /healthz says why. Ray may have no node with a free CPU.

  - name: steady refusals, and a burst
    interval: 1m
    input_series:
      - {series: 'cfar_rejected_messages_total{instance="a", reason="dtype"}', values: 0+5x20}
      - {series: 'cfar_rejected_messages_total{instance="a", reason="header"}', values: 0 900x20}
    alert_rule_test:
      - {eval_time: 5m, alertname: CfarMessagesRejected, exp_alerts: []}
      - eval_time: 12m
        alertname: CfarMessagesRejected
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, reason: dtype}
            exp_annotations:
              summary: "a keeps refusing messages: dtype"
              description: The log's rejected events say what is wrong with them.

  - name: full disks, and one failed write
    interval: 1m
    input_series:
      - {series: 'cfar_checkpoint_failures_total{instance="a"}', values: 0+12x20}
      - {series: 'cfar_cluster_feed_checkpoint_failures_total{instance="b", feed="f"}', values: 0+12x20}
      - {series: 'cfar_checkpoint_failures_total{instance="c"}', values: 0 1x20}
    alert_rule_test:
      - eval_time: 12m
        alertname: CfarCheckpointsFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "a cannot write checkpoints"
              description: A restart would begin from old state, or cold. Check the disk.
          - exp_labels: {severity: warning, instance: b, feed: f}
            exp_annotations:
              summary: "b cannot write checkpoints"
              description: A restart would begin from old state, or cold. Check the disk.

  - name: a feed that falls silent and returns
    interval: 1m
    input_series:
      - {series: 'cfar_stream_silent{stream="a"}', values: 0 0 1x3 0x3}
      - {series: 'cfar_stream_silent{stream="b"}', values: 0x10}
    alert_rule_test:
      - {eval_time: 2m, alertname: CfarFeedSilent, exp_alerts: []}
      - eval_time: 3m
        alertname: CfarFeedSilent
        exp_alerts:
          - exp_labels: {severity: critical, stream: a}
            exp_annotations:
              summary: "No pulses from a"
              description: Check the radar and the network.
      - {eval_time: 7m, alertname: CfarFeedSilent, exp_alerts: []}

  - name: a blind stream, one that is never taken, and a moment's blindness
    interval: 1m
    input_series:
      - {series: 'cfar_stream_blind{stream="a"}', values: 0 1x5}
      - {series: 'cfar_stream_blind{stream="b"}', values: 0x2 1 0x3}
      - {series: 'cfar_refused_streams{instance="c"}', values: 0 1x5}
    alert_rule_test:
      - eval_time: 3m
        alertname: CfarStreamBlind
        exp_alerts:
          - exp_labels: {severity: critical, stream: a}
            exp_annotations:
              summary: "Nothing can be found in a"
              description: Its messages are refused, or its samples are lifeless. /healthz has the reason.
          - exp_labels: {severity: critical, instance: c}
            exp_annotations:
              summary: "Nothing can be found in a new stream"
              description: Its messages are refused, or its samples are lifeless. /healthz has the reason.

  - name: a dead GPS, and one that passed under a bridge
    interval: 1m
    input_series:
      - {series: 'cfar_navigation_stale{stream="a"}', values: 0 1x5}
      - {series: 'cfar_navigation_stale{stream="b"}', values: 0x2 1 0x3}
    alert_rule_test:
      - eval_time: 3m30s
        alertname: CfarNavigationStale
        exp_alerts:
          - exp_labels: {severity: warning, stream: a}
            exp_annotations:
              summary: "a lacks its own position or heading"
              description: Contacts and the learned land are misplaced. Check the GPS and the compass.

  - name: steady loss, total loss, one gap and an idle stream
    interval: 1m
    input_series:
      - {series: 'cfar_pulses_total{stream="lossy"}', values: 0+57000x20}
      - {series: 'cfar_missing_pulses_total{stream="lossy"}', values: 0+1000x20}
      - {series: 'cfar_rejected_pulses_total{stream="lossy"}', values: 0+1000x20}
      - {series: 'cfar_shed_pulses_total{stream="lossy"}', values: 0+1000x20}
      - {series: 'cfar_pulses_total{stream="refused"}', values: 0x20}
      - {series: 'cfar_missing_pulses_total{stream="refused"}', values: 0x20}
      - {series: 'cfar_rejected_pulses_total{stream="refused"}', values: 0+60000x20}
      - {series: 'cfar_shed_pulses_total{stream="refused"}', values: 0x20}
      - {series: 'cfar_pulses_total{stream="one_gap"}', values: 0+60000x20}
      - {series: 'cfar_missing_pulses_total{stream="one_gap"}', values: 0x5 30000x15}
      - {series: 'cfar_rejected_pulses_total{stream="one_gap"}', values: 0x20}
      - {series: 'cfar_shed_pulses_total{stream="one_gap"}', values: 0x20}
      - {series: 'cfar_pulses_total{stream="idle"}', values: 0x20}
      - {series: 'cfar_missing_pulses_total{stream="idle"}', values: 0x20}
      - {series: 'cfar_rejected_pulses_total{stream="idle"}', values: 0x20}
      - {series: 'cfar_shed_pulses_total{stream="idle"}', values: 0x20}
    alert_rule_test:
      - eval_time: 7m
        alertname: CfarPulseLoss
        exp_alerts:
          - exp_labels: {severity: warning, stream: lossy}
            exp_annotations:
              summary: "lossy loses 5% of its pulses"
              description: Missing pulses point to the feed or the network, rejected ones to bad messages, and shed ones to overload.
          - exp_labels: {severity: warning, stream: refused}
            exp_annotations:
              summary: "refused loses 100% of its pulses"
              description: Missing pulses point to the feed or the network, rejected ones to bad messages, and shed ones to overload.

  - name: 2 slow messages in 100, and 2 in 1000
    interval: 1m
    input_series:
      - {series: 'cfar_latency_seconds_bucket{stream="a", le="0.1"}', values: 0+980x20}
      - {series: 'cfar_latency_seconds_bucket{stream="a", le="0.25"}', values: 0+1000x20}
      - {series: 'cfar_latency_seconds_bucket{stream="a", le="+Inf"}', values: 0+1000x20}
      - {series: 'cfar_latency_seconds_bucket{stream="b", le="0.1"}', values: 0+998x20}
      - {series: 'cfar_latency_seconds_bucket{stream="b", le="0.25"}', values: 0+1000x20}
      - {series: 'cfar_latency_seconds_bucket{stream="b", le="+Inf"}', values: 0+1000x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: CfarLatencyHigh, exp_alerts: []}
      - eval_time: 7m
        alertname: CfarLatencyHigh
        exp_alerts:
          - exp_labels: {severity: warning, stream: a}
            exp_annotations:
              summary: "1 in 100 messages of a takes over 100 ms"
              description: The service is near overload. Give it more CPU or fewer streams.

  - name: cold with pulses, and cold without
    interval: 1m
    input_series:
      - {series: 'cfar_warm{stream="a"}', values: 0x20}
      - {series: 'cfar_pulses_total{stream="a"}', values: 0+60000x20}
      - {series: 'cfar_warm{stream="b"}', values: 0x20}
      - {series: 'cfar_pulses_total{stream="b"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: CfarNotWarm, exp_alerts: []}
      - eval_time: 17m
        alertname: CfarNotWarm
        exp_alerts:
          - exp_labels: {severity: warning, stream: a}
            exp_annotations:
              summary: "a has not learned its clutter"
              description: Its samples may be all zero or NaN, or its cell count may keep changing.

  - name: a jammer, a passing convoy, weak ships at a rare Pfa, 1-bit video, and a stopped feed
    interval: 1m
    input_series:
      - {series: 'cfar_exceedance_rate{stream="jammed"}', values: 0.005x70}
      - {series: 'cfar_design_pfa{stream="jammed"}', values: 0.0001x70}
      - {series: 'cfar_pulses_total{stream="jammed"}', values: 0+60000x70}
      - {series: 'cfar_exceedance_rate{stream="convoy"}', values: 0.0001x15 0.005x20 0.0001x30}
      - {series: 'cfar_design_pfa{stream="convoy"}', values: 0.0001x70}
      - {series: 'cfar_pulses_total{stream="convoy"}', values: 0+60000x70}
      - {series: 'cfar_exceedance_rate{stream="ships"}', values: 0.0000003x70}
      - {series: 'cfar_design_pfa{stream="ships"}', values: 0.00000001x70}
      - {series: 'cfar_pulses_total{stream="ships"}', values: 0+60000x70}
      - {series: 'cfar_exceedance_rate{stream="thresholded"}', values: NaN+0x70}
      - {series: 'cfar_design_pfa{stream="thresholded"}', values: 0.0001x70}
      - {series: 'cfar_pulses_total{stream="thresholded"}', values: 0+60000x70}
      - {series: 'cfar_exceedance_rate{stream="stopped"}', values: 0.005x70}
      - {series: 'cfar_design_pfa{stream="stopped"}', values: 0.0001x70}
      - {series: 'cfar_pulses_total{stream="stopped"}', values: 500x70}
    alert_rule_test:
      - {eval_time: 25m, alertname: CfarExceedanceHigh, exp_alerts: []}
      - eval_time: 35m
        alertname: CfarExceedanceHigh
        exp_alerts:
          - exp_labels: {severity: warning, stream: jammed}
            exp_annotations:
              summary: "jammed fires in 5.0e-03 of its tests, far above design"
              description: The threshold does not fit the clutter. Look at the scope for what has changed.

  - name: a deaf receiver, a healthy one, a Pfa too rare to count, and few observations
    interval: 1m
    input_series:
      - {series: 'cfar_exceedance_rate{stream="deaf"}', values: 0.000001x70}
      - {series: 'cfar_design_pfa{stream="deaf"}', values: 0.0001x70}
      - {series: 'cfar_pulses_total{stream="deaf"}', values: 0+60000x70}
      - {series: 'cfar_tests_total{stream="deaf"}', values: 0+15360000x70}
      - {series: 'cfar_exceedance_rate{stream="healthy"}', values: 0.00007x70}
      - {series: 'cfar_design_pfa{stream="healthy"}', values: 0.0001x70}
      - {series: 'cfar_pulses_total{stream="healthy"}', values: 0+60000x70}
      - {series: 'cfar_tests_total{stream="healthy"}', values: 0+15360000x70}
      - {series: 'cfar_exceedance_rate{stream="observed"}', values: 0x70}
      - {series: 'cfar_design_pfa{stream="observed"}', values: 0.0001x70}
      - {series: 'cfar_pulses_total{stream="observed"}', values: 0+60000x70}
      - {series: 'cfar_tests_total{stream="observed"}', values: 0+15000x70}
      - {series: 'cfar_exceedance_rate{stream="rare"}', values: 0x70}
      - {series: 'cfar_design_pfa{stream="rare"}', values: 0.00000001x70}
      - {series: 'cfar_pulses_total{stream="rare"}', values: 0+60000x70}
      - {series: 'cfar_tests_total{stream="rare"}', values: 0+15360000x70}
    alert_rule_test:
      - {eval_time: 25m, alertname: CfarExceedanceLow, exp_alerts: []}
      - eval_time: 65m
        alertname: CfarExceedanceLow
        exp_alerts:
          - exp_labels: {severity: warning, stream: deaf}
            exp_annotations:
              summary: "deaf fires at under a tenth of its design rate"
              description: Weak targets may be lost. The receiver may be saturated, clipped or dead.

  - name: endless repairs, passing targets, gain steps, and a count set back by a checkpoint
    interval: 1m
    input_series:
      - {series: 'cfar_repairs_total{stream="unstable"}', values: 0+3000x30}
      - {series: 'cfar_pulses_total{stream="unstable"}', values: 0+60000x30}
      - {series: 'cfar_cells{stream="unstable"}', values: 256x30}
      - {series: 'cfar_repairs_total{stream="targets"}', values: 0+150x30}
      - {series: 'cfar_pulses_total{stream="targets"}', values: 0+60000x30}
      - {series: 'cfar_cells{stream="targets"}', values: 256x30}
      - {series: 'cfar_repairs_total{stream="gain_steps"}', values: 0x5 2560x9 5120x15}
      - {series: 'cfar_pulses_total{stream="gain_steps"}', values: 0+60000x30}
      - {series: 'cfar_cells{stream="gain_steps"}', values: 256x30}
      - {series: 'cfar_repairs_total{stream="restored"}', values: 90000x15 89990x15}
      - {series: 'cfar_pulses_total{stream="restored"}', values: 0+60000x30}
      - {series: 'cfar_cells{stream="restored"}', values: 256x30}
    alert_rule_test:
      - {eval_time: 10m, alertname: CfarTrackerRepairs, exp_alerts: []}
      - eval_time: 17m
        alertname: CfarTrackerRepairs
        exp_alerts:
          - exp_labels: {severity: warning, stream: unstable}
            exp_annotations:
              summary: "The trackers of unstable keep restarting"
              description: Look for gain that keeps switching, or for interference.
