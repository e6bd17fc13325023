# To test the modem's receiver instead: --set bench.link.tx=radio --set bench.link.rx=modem
format: 1
name: virtual-modem
description: An emulated modem on a serial port, cabled to an emulated Pluto through an attenuator.
devices:
  modem:
    driver: uart
    baud: 3000000
    probe: version
    max_output_dbm: 15
    max_input_dbm: -10
    registers: [{address: 0, equals: 0x48494C31}, {address: 4}]
    timeout_s: 5
    virtual: {clock_ppm: 8}
  radio:
    driver: iio
    max_output_dbm: 7
    max_input_dbm: 2.5
    full_scale_dbm: 0
    reference_ppm: 0.5
    bandwidth_hz: 40e6
    timeout_s: 5
    virtual: {}
  attenuator: {driver: scpi, kind: minicircuits, timeout_s: 5, virtual: {}}
  supply: {driver: scpi, kind: supply, volts: 3.3, current_limit_a: 1, timeout_s: 5, virtual: {}}
link:
  kind: cabled
  tx: modem
  rx: radio
  attenuator: attenuator
  power: supply
  frequency_hz: 2437e6
  loss_db: 20
faults: []
