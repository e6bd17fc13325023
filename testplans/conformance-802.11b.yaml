# The standard sets the receiver's levels at 2 and 11 Mb/s only.
format: 1
name: conformance-802.11b
description: The 802.11b transmitter and receiver requirements, on three channels.
pdf: true
not_tested:
  - PBCC, channel agility and clear channel assessment.
  - Transmit power limits, spurious emissions and other regulatory requirements.
  - Slot time, turnaround times and everything in the MAC.
  - Other channels, temperatures and supply voltages.
tests:
  - name: transmitter
    procedure: transmitter
    phy: 802.11b
    sweep:
      frequency_hz: &channels [2412e6, 2437e6, 2462e6]
      rate_mbps: [1, 2, 5.5, 11]
    with: {length: 1024, frames: 20}
    limits: standard
  - name: sensitivity
    procedure: sensitivity
    phy: 802.11b
    sweep: &judged
      frequency_hz: *channels
      rate_mbps: [2, 11]
    with: {length: 1024}
    limits: standard
  - name: max-input
    procedure: max_input
    phy: 802.11b
    sweep: *judged
    with: {length: 1024}
    limits: standard
  - name: adjacent-rejection
    procedure: rejection
    phy: 802.11b
    sweep:
      <<: *judged
      side: [below, above]
    with: {length: 1024, channel: adjacent}
    limits: standard
