# Two USRP B200s with separate clocks, through SoapySDR (apt-get install soapysdr-module-uhd).
# Copy this file, and fill in the serials from `uhd_find_devices`.
# Levels are from data sheets and estimates, not from silicon: check them against your radios.
format: 1
name: two-usrps
description: Two USRPs, cabled through a 40 dB pad.
devices:
  sender:
    driver: soapy
    args: {driver: uhd, serial: ""}
    tx_antenna: TX/RX
    sample_rate_hz: 25e6
    max_output_dbm: 20       # a full-scale tone at the most gain
    timeout_s: 60            # the first connection loads the FPGA
    # clock_source: external
  radio:
    driver: soapy
    args: {driver: uhd, serial: ""}
    rx_antenna: RX2
    sample_rate_hz: 25e6
    max_input_dbm: -15       # nothing is sent that could exceed it
    timeout_s: 60
link:
  kind: cabled
  tx: sender
  rx: radio
  frequency_hz: 5180e6
  loss_db: 40
  # Over the air, say so, give the least loss between the antennas, and list what you may use:
  # kind: air
  # allowed: [{low_hz: 5150e6, high_hz: 5250e6, max_dbm: 0}]
