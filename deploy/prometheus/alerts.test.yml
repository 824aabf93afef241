# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 15s

tests:
  - name: "GatewayDown: one failed scrape is forgiven"
    interval: 30s
    input_series:
      - { series: 'up{job="loopwright",instance="a"}', values: 1 0 1 1 0x5 }
      - { series: 'up{job="other"}', values: 0x9 }
    alert_rule_test:
      - { alertname: LoopwrightGatewayDown, eval_time: 45s, exp_alerts: [] }
      - alertname: LoopwrightGatewayDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: loopwright, instance: a }
            exp_annotations:
              summary: Gateway a does not answer
              runbook: docs/runbook.md#loopwrightgatewaydown

  - name: "ScanHung: a silent process, and a stuck scan"
    interval: 30s
    input_series:
      - { series: 'loopwright_scan_up{instance="a"}', values: 1 1 0x5 }
      - { series: 'loopwright_scan_up{instance="b"}', values: 1x7 }
      - { series: 'loopwright_scan_stuck{instance="b",scan="1s plc"}', values: 0 0 1x5 }
    alert_rule_test:
      - { alertname: LoopwrightScanHung, eval_time: 30s, exp_alerts: [] }
      - alertname: LoopwrightScanHung
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: Control has stopped on a
              runbook: docs/runbook.md#loopwrightscanhung
          - exp_labels: { severity: critical, instance: b }
            exp_annotations:
              summary: Control has stopped on b
              runbook: docs/runbook.md#loopwrightscanhung

  - name: "DeviceDown: only the device that is down"
    interval: 30s
    input_series:
      - { series: 'loopwright_device_up{device="plc"}', values: 1 1 0x5 }
      - { series: 'loopwright_device_up{device="dcs"}', values: 1x7 }
    alert_rule_test:
      - { alertname: LoopwrightDeviceDown, eval_time: 1m, exp_alerts: [] }
      - alertname: LoopwrightDeviceDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, device: plc }
            exp_annotations:
              summary: Device plc is down
              runbook: docs/runbook.md#loopwrightdevicedown

  - name: "Overruns: a tick a second is 10 % at 100 ms, and 0.5 % at 5 ms"
    interval: 30s
    input_series:
      - { series: 'loopwright_scan_overruns_total{scan="100ms plc"}', values: 0+30x30 }
      - { series: 'loopwright_scan_period_seconds{scan="100ms plc"}', values: 0.1x30 }
      - { series: 'loopwright_scan_overruns_total{scan="5ms plc"}', values: 0+30x30 }
      - { series: 'loopwright_scan_period_seconds{scan="5ms plc"}', values: 0.005x30 }
    alert_rule_test:
      - { alertname: LoopwrightOverruns, eval_time: 4m, exp_alerts: [] }
      - alertname: LoopwrightOverruns
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, scan: 100ms plc }
            exp_annotations:
              summary: Scan 100ms plc skips 10% of its ticks
              runbook: docs/runbook.md#loopwrightoverruns

  - name: "StateNotSaved: after a minute"
    interval: 30s
    input_series:
      - { series: 'loopwright_storage_up{instance="a"}', values: 1 0x9 }
    alert_rule_test:
      - { alertname: LoopwrightStateNotSaved, eval_time: 1m, exp_alerts: [] }
      - alertname: LoopwrightStateNotSaved
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: a cannot save its state and journal
              runbook: docs/runbook.md#loopwrightstatenotsaved

  - name: "ReloadRefused: after time to mend the file"
    interval: 30s
    input_series:
      - { series: 'loopwright_last_reload_successful{instance="a"}', values: 1 0x20 }
    alert_rule_test:
      - { alertname: LoopwrightReloadRefused, eval_time: 4m, exp_alerts: [] }
      - alertname: LoopwrightReloadRefused
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: a refused its configuration file
              runbook: docs/runbook.md#loopwrightreloadrefused

  - name: "StationRestarting: three restarts, but not one"
    interval: 30s
    input_series:
      - { series: 'loopwright_station_restarts_total{instance="a"}', values: 0x9 1x9 2 3x9 }
    alert_rule_test:
      - { alertname: LoopwrightStationRestarting, eval_time: 9m, exp_alerts: [] }
      - alertname: LoopwrightStationRestarting
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: The station of a keeps restarting
              runbook: docs/runbook.md#loopwrightstationrestarting

  - name: "LoopOutOfTargetMode: not on standby or in a shadow run"
    interval: 30s
    input_series:
      - { series: 'loopwright_active{instance="a"}', values: 1x60 }
      - { series: 'loopwright_active{instance="b"}', values: 0x60 }
      - { series: 'loopwright_loop_in_target_mode{instance="a",loop="L"}', values: 1 0x9 }
      - { series: 'loopwright_loop_in_target_mode{instance="a",loop="fine"}', values: 1x9 }
      - { series: 'loopwright_loop_in_target_mode{instance="b",loop="L"}', values: 0x9 }
    alert_rule_test:
      - { alertname: LoopwrightLoopOutOfTargetMode, eval_time: 1m, exp_alerts: [] }
      - alertname: LoopwrightLoopOutOfTargetMode
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, loop: L }
            exp_annotations:
              summary: Loop L is not in its target mode
              runbook: docs/runbook.md#loopwrightloopoutoftargetmode

  - name: "LoopStalled: not for one scrape, and over when the series goes"
    interval: 15s
    input_series:
      - { series: 'loopwright_loop_stalled{instance="a",loop="brief"}', values: _ 1 stale }
      - { series: 'loopwright_loop_stalled{instance="a",loop="L"}', values: _x4 1x4 stale }
    alert_rule_test:
      - { alertname: LoopwrightLoopStalled, eval_time: 15s, exp_alerts: [] }
      - { alertname: LoopwrightLoopStalled, eval_time: 1m, exp_alerts: [] }
      - alertname: LoopwrightLoopStalled
        eval_time: 75s
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, loop: L }
            exp_annotations:
              summary: The output of L does not answer a standing error
              runbook: docs/runbook.md#loopwrightloopstalled
      - { alertname: LoopwrightLoopStalled, eval_time: 135s, exp_alerts: [] }

  - name: "LongSaturation: not for a spell of five minutes"
    interval: 30s
    input_series:
      - { series: 'loopwright_active{instance="a"}', values: 1x60 }
      - { series: 'loopwright_active{instance="b"}', values: 0x60 }
      - { series: 'loopwright_loop_saturated{instance="a",loop="L"}', values: 1x30 }
      - { series: 'loopwright_loop_saturated{instance="a",loop="brief"}', values: 1x10 0x20 }
      - { series: 'loopwright_loop_saturated{instance="b",loop="L"}', values: 1x30 }
    alert_rule_test:
      - { alertname: LoopwrightLongSaturation, eval_time: 9m, exp_alerts: [] }
      - alertname: LoopwrightLongSaturation
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, loop: L }
            exp_annotations:
              summary: The output of L stays at a limit
              runbook: docs/runbook.md#loopwrightlongsaturation

  - name: "SustainedError: an error of 10, against the span or else the setpoint"
    interval: 30s
    input_series:
      - { series: 'loopwright_active{instance="a"}', values: 1x60 }
      - { series: 'loopwright_active{instance="b"}', values: 0x60 }
      - { series: 'loopwright_loop_absolute_error_total{instance="a",loop="narrow"}', values: 0+300x30 }
      - { series: 'loopwright_loop_pv_span{instance="a",loop="narrow"}', values: 100x30 }
      - { series: 'loopwright_loop_setpoint{instance="a",loop="narrow",unit="K"}', values: 500x30 }
      - { series: 'loopwright_loop_absolute_error_total{instance="a",loop="wide"}', values: 0+300x30 }
      - { series: 'loopwright_loop_pv_span{instance="a",loop="wide"}', values: 1000x30 }
      - { series: 'loopwright_loop_setpoint{instance="a",loop="wide",unit="K"}', values: 50x30 }
      - { series: 'loopwright_loop_absolute_error_total{instance="a",loop="no-span"}', values: 0+300x30 }
      - { series: 'loopwright_loop_setpoint{instance="a",loop="no-span",unit="K"}', values: -50x30 }
      - { series: 'loopwright_loop_absolute_error_total{instance="a",loop="no-scale"}', values: 0+300x30 }
      - { series: 'loopwright_loop_setpoint{instance="a",loop="no-scale",unit="K"}', values: 0x30 }
    alert_rule_test:
      - { alertname: LoopwrightSustainedError, eval_time: 9m, exp_alerts: [] }
      - alertname: LoopwrightSustainedError
        eval_time: 13m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, loop: narrow }
            exp_annotations:
              summary: Loop narrow stays 10 off its setpoint
              runbook: docs/runbook.md#loopwrightsustainederror
          - exp_labels: { severity: warning, instance: a, loop: no-span }
            exp_annotations:
              summary: Loop no-span stays 10 off its setpoint
              runbook: docs/runbook.md#loopwrightsustainederror

  - name: "A loop that is not selected, or rests in its gap, raises nothing"
    interval: 30s
    input_series:
      - { series: 'loopwright_active{instance="a"}', values: 1x60 }
      - { series: 'loopwright_loop_selected{instance="a",loop="waiting"}', values: 0x40 }
      - { series: 'loopwright_loop_saturated{instance="a",loop="waiting"}', values: 1x40 }
      - { series: 'loopwright_loop_absolute_error_total{instance="a",loop="waiting"}', values: 0+300x40 }
      - { series: 'loopwright_loop_pv_span{instance="a",loop="waiting"}', values: 100x40 }
      - { series: 'loopwright_loop_mode{instance="a",loop="waiting"}', values: 2x40 }
      - { series: 'loopwright_loop_oscillation_period_seconds{instance="a",loop="waiting"}', values: 40x40 }
      - { series: 'loopwright_loop_selected{instance="a",loop="selected"}', values: 1x40 }
      - { series: 'loopwright_loop_saturated{instance="a",loop="selected"}', values: 1x40 }
      - { series: 'loopwright_loop_absolute_error_total{instance="a",loop="selected"}', values: 0+300x40 }
      - { series: 'loopwright_loop_pv_span{instance="a",loop="selected"}', values: 100x40 }
      - { series: 'loopwright_loop_mode{instance="a",loop="selected"}', values: 2x40 }
      - { series: 'loopwright_loop_oscillation_period_seconds{instance="a",loop="selected"}', values: 40x40 }
      - { series: 'loopwright_loop_in_gap{instance="a",loop="resting"}', values: 1x40 }
      - { series: 'loopwright_loop_saturated{instance="a",loop="resting"}', values: 1x40 }
      - { series: 'loopwright_loop_in_gap{instance="a",loop="edge"}', values: 0x40 }
      - { series: 'loopwright_loop_gap{instance="a",loop="edge"}', values: 10x40 }
      - { series: 'loopwright_loop_absolute_error_total{instance="a",loop="edge"}', values: 0+300x40 }
      - { series: 'loopwright_loop_pv_span{instance="a",loop="edge"}', values: 100x40 }
      - { series: 'loopwright_loop_in_gap{instance="a",loop="beyond"}', values: 0x40 }
      - { series: 'loopwright_loop_gap{instance="a",loop="beyond"}', values: 10x40 }
      - { series: 'loopwright_loop_absolute_error_total{instance="a",loop="beyond"}', values: 0+510x40 }
      - { series: 'loopwright_loop_pv_span{instance="a",loop="beyond"}', values: 100x40 }
    alert_rule_test:
      - alertname: LoopwrightLongSaturation
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, loop: selected }
            exp_annotations:
              summary: The output of selected stays at a limit
              runbook: docs/runbook.md#loopwrightlongsaturation
      - alertname: LoopwrightSustainedError
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, loop: selected }
            exp_annotations:
              summary: Loop selected stays 10 off its setpoint
              runbook: docs/runbook.md#loopwrightsustainederror
          - exp_labels: { severity: warning, instance: a, loop: beyond }
            exp_annotations:
              summary: Loop beyond stays 7 off its setpoint
              runbook: docs/runbook.md#loopwrightsustainederror
      - alertname: LoopwrightOscillation
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, loop: selected }
            exp_annotations:
              summary: Loop selected oscillates with a period of 40s
              runbook: docs/runbook.md#loopwrightoscillation

  - name: "Oscillation: in a closed loop, while the verdict on stiction changes"
    interval: 30s
    input_series:
      - { series: 'loopwright_loop_oscillation_period_seconds{instance="a",loop="L",stiction="unlikely"}', values: 40x15 stale }
      - { series: 'loopwright_loop_oscillation_period_seconds{instance="a",loop="L",stiction="likely"}', values: _x16 40x30 }
      - { series: 'loopwright_loop_mode{instance="a",loop="L"}', values: 2x40 }
      - { series: 'loopwright_loop_oscillation_period_seconds{instance="a",loop="manual"}', values: 40x40 }
      - { series: 'loopwright_loop_mode{instance="a",loop="manual"}', values: 1x40 }
      - { series: 'loopwright_loop_oscillation_period_seconds{instance="a",loop="calm"}', values: 0x40 }
      - { series: 'loopwright_loop_mode{instance="a",loop="calm"}', values: 2x40 }
    alert_rule_test:
      - { alertname: LoopwrightOscillation, eval_time: 14m, exp_alerts: [] }
      - alertname: LoopwrightOscillation
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, loop: L }
            exp_annotations:
              summary: Loop L oscillates with a period of 40s
              runbook: docs/runbook.md#loopwrightoscillation

  - name: "NoActiveGateway: not after a handover"
    interval: 30s
    input_series:
      - { series: 'loopwright_standby_active{instance="a",group="g"}', values: 1 0x9 }
      - { series: 'loopwright_standby_active{instance="b",group="g"}', values: 0 1 1 1 0x5 }
    alert_rule_test:
      - { alertname: LoopwrightNoActiveGateway, eval_time: 90s, exp_alerts: [] }
      - alertname: LoopwrightNoActiveGateway
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, group: g }
            exp_annotations:
              summary: No gateway of group g is active
              runbook: docs/runbook.md#loopwrightnoactivegateway

  - name: "Takeover: also one before the first scrape"
    interval: 30s
    input_series:
      - { series: 'loopwright_standby_takeovers_total{instance="a",group="g"}', values: 0x30 1x9 }
      - { series: 'loopwright_standby_takeovers_total{instance="b",group="h"}', values: _x31 1x9 }
      - { series: 'loopwright_standby_takeovers_total{instance="long-ago",group="i"}', values: 1x40 }
    alert_rule_test:
      - { alertname: LoopwrightTakeover, eval_time: 14m, exp_alerts: [] }
      - alertname: LoopwrightTakeover
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, group: g }
            exp_annotations:
              summary: a has taken over group g
              runbook: docs/runbook.md#loopwrighttakeover
          - exp_labels: { severity: warning, instance: b, group: h }
            exp_annotations:
              summary: b has taken over group h
              runbook: docs/runbook.md#loopwrighttakeover

  - name: "NoStandby: after time for a restart"
    interval: 30s
    input_series:
      - { series: 'loopwright_standby_peers{group="g"}', values: 1 0x20 }
      - { series: 'loopwright_standby_active{group="g"}', values: 1x20 }
    alert_rule_test:
      - { alertname: LoopwrightNoStandby, eval_time: 4m, exp_alerts: [] }
      - alertname: LoopwrightNoStandby
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, group: g }
            exp_annotations:
              summary: Group g has no standby
              runbook: docs/runbook.md#loopwrightnostandby

  - name: "StandbyDiffers: after time to reload both"
    interval: 30s
    input_series:
      - { series: 'loopwright_standby_peers_differing{group="g"}', values: 0 1x20 }
      - { series: 'loopwright_standby_active{group="g"}', values: 1x20 }
    alert_rule_test:
      - { alertname: LoopwrightStandbyDiffers, eval_time: 4m, exp_alerts: [] }
      - alertname: LoopwrightStandbyDiffers
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, group: g }
            exp_annotations:
              summary: The files of group g define different loops
              runbook: docs/runbook.md#loopwrightstandbydiffers

  - name: "EtcdDown: not for one scrape"
    interval: 30s
    input_series:
      - { series: 'loopwright_standby_etcd_up{instance="a"}', values: 1 0 1 0x5 }
    alert_rule_test:
      - { alertname: LoopwrightEtcdDown, eval_time: 45s, exp_alerts: [] }
      - alertname: LoopwrightEtcdDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: a cannot use etcd
              runbook: docs/runbook.md#loopwrightetcddown
