# Each alert is silent before its fault, which comes after two minutes, and then fires.
#
#     promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 5s

tests:
  - interval: 5s
    input_series:
      - series: 'up{job="cyclegate", instance="gw"}'
        values: 1x23 0x30
    alert_rule_test:
      - {alertname: CyclegateDown, eval_time: 115s}
      - alertname: CyclegateDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: cyclegate, instance: gw, severity: critical}
            exp_annotations:
              summary: "gw does not answer."
              description: "Check the host, then `systemctl status cyclegate`."

  - interval: 5s
    input_series:
      - series: 'cyclegate_healthy{job="cyclegate", instance="gw"}'
        values: 1x23 0x30
    alert_rule_test:
      - {alertname: CyclegateStuck, eval_time: 115s}
      - alertname: CyclegateStuck
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: cyclegate, instance: gw, severity: critical}
            exp_annotations:
              summary: "A thread of gw is stuck."
              description: "Under systemd it restarts by itself. Run `cyclegate doctor`."

  - interval: 5s
    input_series:
      - series: 'cyclegate_network_ready{job="cyclegate", instance="gw", network="io"}'
        values: 1x23 0x30
    alert_rule_test:
      - {alertname: CyclegateNetworkNotReady, eval_time: 115s}
      - alertname: CyclegateNetworkNotReady
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: cyclegate, instance: gw, network: io, severity: critical}
            exp_annotations:
              summary: "Process data does not flow on io of gw."
              description: "`cyclegate status` gives the reason."

  - interval: 5s
    input_series:
      - series: 'cyclegate_connection_losses_total{job="cyclegate", instance="gw", network="io", peer="valves"}'
        values: 0x23 1x30
    alert_rule_test:
      - {alertname: CyclegateConnectionLost, eval_time: 115s}
      - alertname: CyclegateConnectionLost
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: cyclegate, instance: gw, network: io, peer: valves, severity: warning}
            exp_annotations:
              summary: "gw lost valves on io."
              description: "The flight recorder has saved the frames in the state folder."

  - interval: 5s
    input_series:
      - series: 'cyclegate_link_up{job="cyclegate", instance="gw", network="io", port="1"}'
        values: 1x23 0x30
      - series: 'cyclegate_link_up{job="cyclegate", instance="gw", network="io", port="2"}'
        values: 0x54
    alert_rule_test:
      - {alertname: CyclegateLinkLost, eval_time: 115s}
      - alertname: CyclegateLinkLost
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: cyclegate, instance: gw, network: io, port: "1", severity: warning}
            exp_annotations:
              summary: "Port 1 of io on gw has lost its link."
              description: "Check the cable and the power of its far end."

  - interval: 5s
    input_series:
      - series: 'cyclegate_missed_cycles_total{job="cyclegate", instance="gw", network="io"}'
        values: 0x23 10+10x30
    alert_rule_test:
      - {alertname: CyclegateMissedCycles, eval_time: 115s}
      - alertname: CyclegateMissedCycles
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: cyclegate, instance: gw, network: io, severity: warning}
            exp_annotations:
              summary: "gw misses cycles on io."
              description: "Run `cyclegate doctor`."

  - interval: 5s
    input_series:
      - series: 'cyclegate_frames_dropped_total{job="cyclegate", instance="gw", network="io", reason="malformed"}'
        values: 0x23 100+100x30
      - series: 'cyclegate_frames_dropped_total{job="cyclegate", instance="gw", network="io", reason="not_for_us"}'
        values: 0+100x54
    alert_rule_test:
      - {alertname: CyclegateFramesDropped, eval_time: 115s}
      - alertname: CyclegateFramesDropped
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: cyclegate, instance: gw, network: io, reason: malformed, severity: warning}
            exp_annotations:
              summary: "gw drops frames on io as malformed."
              description: "Look at them with `cyclegate capture`."

  - interval: 5s
    input_series:
      - series: 'cyclegate_sync_locked{job="cyclegate", instance="gw", network="io"}'
        values: 1x23 0x30
    alert_rule_test:
      - {alertname: CyclegateSyncLost, eval_time: 115s}
      - alertname: CyclegateSyncLost
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: cyclegate, instance: gw, network: io, severity: warning}
            exp_annotations:
              summary: "The clock of io on gw is not synchronised."
              description: "Check the sync master and the line to it."

  - interval: 5s
    input_series:
      - series: 'cyclegate_forced_signals{job="cyclegate", instance="gw"}'
        values: 0x23 1x300
    alert_rule_test:
      - {alertname: CyclegateSignalForced, eval_time: 16m}
      - alertname: CyclegateSignalForced
        eval_time: 18m
        exp_alerts:
          - exp_labels: {job: cyclegate, instance: gw, severity: warning}
            exp_annotations:
              summary: "Signals on gw have been forced for 15 minutes."
              description: "`cyclegate status` lists them, and `cyclegate write NAME --release` ends a force."
