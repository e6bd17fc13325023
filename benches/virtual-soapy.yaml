format: 1
name: virtual-soapy
description: An emulated SoapySDR radio, cabled to itself through a pad and an attenuator.
devices:
  radio:
    driver: soapy
    max_output_dbm: 10
    max_input_dbm: -15
    full_scale_dbm: 0
    timeout_s: 5
    virtual: {}
  attenuator: {driver: scpi, kind: attenuator, max_db: 110, step_db: 1, timeout_s: 5, virtual: {}}
link:
  kind: cabled
  tx: radio
  rx: radio
  attenuator: attenuator
  frequency_hz: 5180e6
  loss_db: 20
faults: []
