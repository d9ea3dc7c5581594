groups:
  - name: cyclegate
    rules:
      - alert: CyclegateDown
        expr: up{job="cyclegate"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: "Check the host, then `systemctl status cyclegate`."

      - alert: CyclegateStuck
        expr: cyclegate_healthy == 0
        labels: {severity: critical}
        annotations:
          summary: "A thread of {{ $labels.instance }} is stuck."
          description: "Under systemd it restarts by itself. Run `cyclegate doctor`."

      - alert: CyclegateNetworkNotReady
        expr: cyclegate_network_ready == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Process data does not flow on {{ $labels.network }} of {{ $labels.instance }}."
          description: "`cyclegate status` gives the reason."

      - alert: CyclegateConnectionLost
        expr: increase(cyclegate_connection_losses_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} lost {{ $labels.peer }} on {{ $labels.network }}."
          description: "The flight recorder has saved the frames in the state folder."

      # The last station of a line has a port that never had one.
      - alert: CyclegateLinkLost
        expr: cyclegate_link_up == 0 and max_over_time(cyclegate_link_up[1d]) == 1
        labels: {severity: warning}
        annotations:
          summary: "Port {{ $labels.port }} of {{ $labels.network }} on {{ $labels.instance }} has lost its link."
          description: "Check the cable and the power of its far end."

      - alert: CyclegateMissedCycles
        expr: increase(cyclegate_missed_cycles_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} misses cycles on {{ $labels.network }}."
          description: "Run `cyclegate doctor`."

      # The reasons left out are those of other stations' ordinary traffic.
      - alert: CyclegateFramesDropped
        expr: rate(cyclegate_frames_dropped_total{reason!~"not_for_us|unsupported|unexpected"}[1m]) > 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops frames on {{ $labels.network }} as {{ $labels.reason }}."
          description: "Look at them with `cyclegate capture`."

      - alert: CyclegateSyncLost
        expr: cyclegate_sync_locked == 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.network }} on {{ $labels.instance }} is not synchronised."
          description: "Check the sync master and the line to it."

      - alert: CyclegateSignalForced
        expr: cyclegate_forced_signals > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Signals on {{ $labels.instance }} have been forced for 15 minutes."
          description: "`cyclegate status` lists them, and `cyclegate write NAME --release` ends a force."
