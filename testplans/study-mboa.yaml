# Lengths count the FCS, so 1028 is a payload of 1024 octets.
format: 1
name: study-mboa
description: >-
  The throughput (Table 15) and link budget (Table 16) of a study of the MBOA proposal,
  with its figures as limits.
tests:
  # Table 15, to its last digit. Its bursts of five have the burst preamble at every rate, which
  # the proposal does not allow. Its "110 Mb/s" column holds the figures of 106.7 Mb/s.
  - name: single-53.3
    procedure: throughput
    phy: mboa
    with: &single {rate_mbps: 53.3, length: 1028, frames: 50}
    limits: {offered_mbps: {min: 45.75, max: 45.85, source: "Table 15: 45.8"}, per: standard}
  - name: single-80
    procedure: throughput
    phy: mboa
    with: {<<: *single, rate_mbps: 80}
    limits: {offered_mbps: {min: 64.85, max: 64.95, source: "Table 15: 64.9"}, per: standard}
  - name: single-106.7
    procedure: throughput
    phy: ecma-368
    with: {<<: *single, rate_mbps: 106.7}
    limits: {offered_mbps: {min: 80.35, max: 80.45, source: "Table 15 under 110 Mb/s: 80.4"}, per: standard}
  - name: single-110
    procedure: throughput
    phy: mboa
    with: {<<: *single, rate_mbps: 110}
    limits: {offered_mbps: {min: 83.45, max: 83.55, source: "Table 15's formula: 83.5"}, per: standard}
  - name: single-160
    procedure: throughput
    phy: mboa
    with: {<<: *single, rate_mbps: 160}
    limits: {offered_mbps: {min: 108.25, max: 108.35, source: "Table 15: 108.3"}, per: standard}
  - name: single-200
    procedure: throughput
    phy: mboa
    with: {<<: *single, rate_mbps: 200}
    limits: {offered_mbps: {min: 127.25, max: 127.35, source: "Table 15: 127.3"}, per: standard}
  - name: single-320
    procedure: throughput
    phy: mboa
    with: {<<: *single, rate_mbps: 320}
    limits: {offered_mbps: {min: 165.85, max: 165.95, source: "Table 15: 165.9"}, per: standard}
  - name: single-400
    procedure: throughput
    phy: mboa
    with: {<<: *single, rate_mbps: 400}
    limits: {offered_mbps: {min: 187.15, max: 187.25, source: "Table 15: 187.2"}, per: standard}
  - name: single-480
    procedure: throughput
    phy: mboa
    with: {<<: *single, rate_mbps: 480}
    limits: {offered_mbps: {min: 195.55, max: 195.65, source: "Table 15: 195.6"}, per: standard}
  - name: burst-53.3
    procedure: throughput
    phy: mboa
    with: &burst {rate_mbps: 53.3, length: 1028, frames: 50, burst_frames: 5, preamble: burst, burst_preamble_at_any_rate: true}
    limits: {offered_mbps: {min: 48.35, max: 48.45, source: "Table 15: 48.4"}, per: standard}
  - name: burst-80
    procedure: throughput
    phy: mboa
    with: {<<: *burst, rate_mbps: 80}
    limits: {offered_mbps: {min: 70.15, max: 70.25, source: "Table 15: 70.2"}, per: standard}
  - name: burst-106.7
    procedure: throughput
    phy: ecma-368
    with: {<<: *burst, rate_mbps: 106.7}
    limits: {offered_mbps: {min: 88.65, max: 88.75, source: "Table 15 under 110 Mb/s: 88.7"}, per: standard}
  - name: burst-110
    procedure: throughput
    phy: mboa
    with: {<<: *burst, rate_mbps: 110}
    limits: {offered_mbps: {min: 92.35, max: 92.45, source: "Table 15's formula: 92.4"}, per: standard}
  - name: burst-160
    procedure: throughput
    phy: mboa
    with: {<<: *burst, rate_mbps: 160}
    limits: {offered_mbps: {min: 123.85, max: 123.95, source: "Table 15: 123.9"}, per: standard}
  - name: burst-200
    procedure: throughput
    phy: mboa
    with: {<<: *burst, rate_mbps: 200}
    limits: {offered_mbps: {min: 149.25, max: 149.35, source: "Table 15: 149.3"}, per: standard}
  - name: burst-320
    procedure: throughput
    phy: mboa
    with: {<<: *burst, rate_mbps: 320}
    limits: {offered_mbps: {min: 205.35, max: 205.45, source: "Table 15: 205.4"}, per: standard}
  - name: burst-400
    procedure: throughput
    phy: mboa
    with: {<<: *burst, rate_mbps: 400}
    limits: {offered_mbps: {min: 239.15, max: 239.25, source: "Table 15: 239.2"}, per: standard}
  - name: burst-480
    procedure: throughput
    phy: mboa
    with: {<<: *burst, rate_mbps: 480}
    limits: {offered_mbps: {min: 252.95, max: 253.05, source: "Table 15: 253"}, per: standard}
  # Table 16. The Eb/N0 allowed is its required figure plus its implementation loss.
  - name: budget-110
    procedure: link_budget
    phy: mboa
    with: &budget {rate_mbps: 110, distance_m: 10, length: 1028, tx_power_dbm: -9.9, noise_figure_db: 6.6}
    limits:
      received_dbm: {min: -74.2, max: -74.0, source: "Table 16: -74.1"}
      bit_noise_dbm: {min: -87.1, max: -86.9, source: "Table 16: -87.0"}
      required_ebn0_db: {max: 6.5, source: Table 16}
      sensitivity_dbm: {max: -80.5, source: Table 16}
      link_margin_db: {min: 6.4, source: Table 16}
  - name: budget-200
    procedure: link_budget
    phy: mboa
    with: {<<: *budget, rate_mbps: 200, distance_m: 4}
    limits:
      received_dbm: {min: -66.2, max: -66.0, source: "Table 16: -66.1"}
      bit_noise_dbm: {min: -84.5, max: -84.3, source: "Table 16: -84.4"}
      required_ebn0_db: {max: 7.2, source: Table 16}
      sensitivity_dbm: {max: -77.2, source: Table 16}
      link_margin_db: {min: 11.1, source: Table 16}
  - name: budget-480
    procedure: link_budget
    phy: mboa
    with: {<<: *budget, rate_mbps: 480, distance_m: 2}
    limits:
      received_dbm: {min: -60.2, max: -60.0, source: "Table 16: -60.1"}
      bit_noise_dbm: {min: -80.7, max: -80.5, source: "Table 16: -80.6"}
      required_ebn0_db: {max: 8.0, source: Table 16}
      sensitivity_dbm: {max: -72.6, source: Table 16}
      link_margin_db: {min: 12.5, source: Table 16}
