groups:
  - name: loopwright-gateway
    rules:
      - alert: LoopwrightGatewayDown
        expr: up{job="loopwright"} == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "Gateway {{ $labels.instance }} does not answer"
          runbook: docs/runbook.md#loopwrightgatewaydown

      - alert: LoopwrightScanHung
        expr: loopwright_scan_up == 0 or max without (scan) (loopwright_scan_stuck) == 1
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "Control has stopped on {{ $labels.instance }}"
          runbook: docs/runbook.md#loopwrightscanhung

      - alert: LoopwrightDeviceDown
        expr: loopwright_device_up == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "Device {{ $labels.device }} is down"
          runbook: docs/runbook.md#loopwrightdevicedown

      - alert: LoopwrightOverruns
        expr: rate(loopwright_scan_overruns_total[2m]) * loopwright_scan_period_seconds > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Scan {{ $labels.scan }} skips {{ $value | humanizePercentage }} of its ticks"
          runbook: docs/runbook.md#loopwrightoverruns

      - alert: LoopwrightStateNotSaved
        expr: loopwright_storage_up == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot save its state and journal"
          runbook: docs/runbook.md#loopwrightstatenotsaved

      - alert: LoopwrightReloadRefused
        expr: loopwright_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its configuration file"
          runbook: docs/runbook.md#loopwrightreloadrefused

      - alert: LoopwrightStationRestarting
        expr: increase(loopwright_station_restarts_total[15m]) > 2
        labels: { severity: warning }
        annotations:
          summary: "The station of {{ $labels.instance }} keeps restarting"
          runbook: docs/runbook.md#loopwrightstationrestarting

  # On standby and in a shadow run, a gateway controls nothing, so its loops raise no alerts.
  - name: loopwright-loops
    rules:
      - alert: LoopwrightLoopOutOfTargetMode
        expr: |
          loopwright_loop_in_target_mode == 0
          and on (job, instance) loopwright_active == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Loop {{ $labels.loop }} is not in its target mode"
          runbook: docs/runbook.md#loopwrightloopoutoftargetmode

      - alert: LoopwrightLoopStalled
        # The gateway has waited already, and reports no stall unless it is active.
        expr: loopwright_loop_stalled == 1
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "The output of {{ $labels.loop }} does not answer a standing error"
          runbook: docs/runbook.md#loopwrightloopstalled

      - alert: LoopwrightLongSaturation
        expr: |
          avg_over_time(loopwright_loop_saturated[2m]) > 0.9
          and on (job, instance) loopwright_active == 1
          unless avg_over_time(loopwright_loop_in_gap[2m]) > 0.5
          unless max_over_time(loopwright_loop_selected[2m]) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The output of {{ $labels.loop }} stays at a limit"
          runbook: docs/runbook.md#loopwrightlongsaturation

      - alert: LoopwrightSustainedError
        expr: |
          (
            rate(loopwright_loop_absolute_error_total[2m]) - loopwright_loop_gap
            or rate(loopwright_loop_absolute_error_total[2m])
          )
          > ignoring (unit) 0.05 * (
            loopwright_loop_pv_span or ignoring (unit) abs(loopwright_loop_setpoint) > 0
          )
          and on (job, instance) loopwright_active == 1
          unless max_over_time(loopwright_loop_selected[2m]) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Loop {{ $labels.loop }} stays {{ $value | humanize }} off its setpoint"
          runbook: docs/runbook.md#loopwrightsustainederror

      - alert: LoopwrightOscillation
        expr: |
          max without (stiction) (loopwright_loop_oscillation_period_seconds) > 0
          and (loopwright_loop_mode == 2 or loopwright_loop_mode == 3) # auto or cascade
          unless max_over_time(loopwright_loop_selected[2m]) == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Loop {{ $labels.loop }} oscillates with a period of {{ $value | humanizeDuration }}"
          runbook: docs/runbook.md#loopwrightoscillation

  - name: loopwright-standby
    rules:
      - alert: LoopwrightNoActiveGateway
        expr: max by (group) (loopwright_standby_active) == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "No gateway of group {{ $labels.group }} is active"
          runbook: docs/runbook.md#loopwrightnoactivegateway

      - alert: LoopwrightTakeover
        expr: |
          increase(loopwright_standby_takeovers_total[10m]) > 0
          # It may have taken over before its first scrape.
          or (loopwright_standby_takeovers_total > 0
            unless last_over_time(loopwright_standby_takeovers_total[1h] offset 10m))
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has taken over group {{ $labels.group }}"
          runbook: docs/runbook.md#loopwrighttakeover

      - alert: LoopwrightNoStandby
        expr: loopwright_standby_peers == 0 and loopwright_standby_active == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Group {{ $labels.group }} has no standby"
          runbook: docs/runbook.md#loopwrightnostandby

      - alert: LoopwrightStandbyDiffers
        expr: loopwright_standby_peers_differing > 0 and loopwright_standby_active == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The files of group {{ $labels.group }} define different loops"
          runbook: docs/runbook.md#loopwrightstandbydiffers

      - alert: LoopwrightEtcdDown
        expr: loopwright_standby_etcd_up == 0
        for: 30s
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot use etcd"
          runbook: docs/runbook.md#loopwrightetcddown
