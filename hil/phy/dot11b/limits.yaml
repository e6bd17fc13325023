# The text of IEEE 802.11 was not available. `confirmed` means that two independent secondary
# sources agree. The first entry that fits holds.
format: 1
name: IEEE 802.11b
phy: 802.11b
rules:
  peak_evm: {value: 0.35, source: "802.11b, modulation accuracy (the procedure is unconfirmed)", confirmed: false}
  carrier_ppm: {value: 25, source: "802.11b, centre frequency", confirmed: false}
  clock_ppm: {value: 25, source: "802.11b, chip clock", confirmed: false}
  ramp_us: {value: 2, source: "802.11b, power ramps", confirmed: true}
  carrier_suppression_db: {value: 15, source: "802.11b, RF carrier suppression", confirmed: true}
  mask:   # Hz from the centre, and dBr
    value: [[11e6, -30], [22e6, -30], [22.001e6, -50], [30e6, -50]]
    source: 802.11b, transmit spectrum mask
    confirmed: true
  mask_rbw_hz: {value: 100e3, source: "802.11b, transmit spectrum mask", confirmed: false}
  per: {value: 0.08, source: "802.11b, FER of 1024-octet frames", confirmed: true}
  sensitivity_dbm:
    - {value: {11: -76}, source: "802.11b, minimum input level", confirmed: true}
    - {value: {2: -80}, source: "802.11, DSSS minimum input level", confirmed: false}
  max_input_dbm:
    - {value: {11: -10}, source: "802.11b, maximum input level", confirmed: false}
    - {value: {2: -4}, source: "802.11, DSSS maximum input level", confirmed: false}
  wanted_above_sensitivity_db: {value: 6, source: "802.11b, adjacent channel rejection", confirmed: false}
  adjacent_hz:
    - {value: {2: 30e6}, source: "802.11, DSSS adjacent channel rejection", confirmed: false}
    - {value: {1: 25e6, 5.5: 25e6, 11: 25e6}, source: "802.11b, adjacent channel rejection", confirmed: false}
  adjacent_db: {value: 35, source: "802.11b, adjacent channel rejection", confirmed: true}
