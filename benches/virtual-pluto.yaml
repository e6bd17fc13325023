format: 1
name: virtual-pluto
description: An emulated Pluto, cabled to itself through a pad and an attenuator.
devices:
  radio:
    driver: iio
    max_output_dbm: 7
    max_input_dbm: 2.5
    full_scale_dbm: 0
    timeout_s: 5
    virtual: {extra_loss_db: 1.5}   # a cable that the link does not declare, for `hil calibrate`
  attenuator: {driver: scpi, kind: minicircuits, timeout_s: 5, virtual: {}}
  supply: {driver: scpi, kind: supply, volts: 5, current_limit_a: 1, timeout_s: 5, virtual: {}}
  console: {driver: uart, kind: console, probe: version, timeout_s: 5, virtual: {}}
link:
  kind: cabled
  tx: radio
  rx: radio
  attenuator: attenuator
  power: supply
  frequency_hz: 2437e6
  loss_db: 20
faults: []
