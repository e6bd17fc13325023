# To test other channels, change the list at &channels.
format: 1
name: conformance-802.11a
description: The 802.11a transmitter and receiver requirements, at every rate, on three channels.
pdf: true
not_tested:
  - Clear channel assessment. The clear_channel procedure measures it where a device reports it.
  - Transmit power limits, spurious emissions and other regulatory requirements.
  - Slot time, turnaround times and everything in the MAC.
  - Other channels, temperatures and supply voltages.
tests:
  - name: transmitter
    procedure: transmitter
    phy: 802.11a
    sweep: &channels
      frequency_hz: [5180e6, 5500e6, 5825e6]
      rate_mbps: [6, 9, 12, 18, 24, 36, 48, 54]
    with: {length: 1000, frames: 20}
    limits: standard
  - name: sensitivity
    procedure: sensitivity
    phy: 802.11a
    sweep: *channels
    with: {length: 1000}
    limits: standard
  - name: max-input
    procedure: max_input
    phy: 802.11a
    sweep: *channels
    with: {length: 1000}
    limits: standard
  - name: adjacent-rejection
    procedure: rejection
    phy: 802.11a
    sweep: &sides
      <<: *channels
      side: [below, above]
    with: {length: 1000, channel: adjacent}
    limits: standard
  - name: non-adjacent-rejection
    procedure: rejection
    phy: 802.11a
    sweep: *sides
    with: {length: 1000, channel: non_adjacent}
    limits: standard
