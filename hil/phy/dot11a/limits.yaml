# The text of IEEE 802.11 was not available. `confirmed` means that two independent secondary
# sources agree. Rates and frequencies are those of a 20 MHz channel. The first entry that fits holds.
format: 1
name: IEEE 802.11a
phy: 802.11a
rules:
  evm_db:
    value: {6: -5, 9: -8, 12: -10, 18: -13, 24: -16, 36: -19, 48: -22, 54: -25}
    source: 802.11a, relative constellation error
    confirmed: true
  carrier_ppm:
    - {value: 10, bandwidth_mhz: 5, source: "802.11, centre frequency of 5 MHz channels", confirmed: false}
    - {value: 25, below_hz: 3e9, source: "802.11g, centre frequency", confirmed: false}
    - {value: 20, source: "802.11a, centre frequency", confirmed: true}
  clock_ppm:
    - {value: 10, bandwidth_mhz: 5, source: "802.11, symbol clock of 5 MHz channels", confirmed: false}
    - {value: 25, below_hz: 3e9, source: "802.11g, symbol clock", confirmed: false}
    - {value: 20, source: "802.11a, symbol clock", confirmed: false}
  lo_leakage_db: {value: -15, source: "802.11a, centre frequency leakage", confirmed: false}
  flatness:   # up to which tone, and the least and most dB against the mean of the first row's tones
    value: [[16, -2, 2], [26, -4, 2]]
    source: 802.11a-1999, spectral flatness
    confirmed: true
  mask:   # Hz from the centre, and dBr
    value: [[9e6, 0], [11e6, -20], [20e6, -28], [30e6, -40]]
    source: 802.11a, transmit spectrum mask
    confirmed: true
  mask_rbw_hz: {value: 100e3, source: "802.11a, transmit spectrum mask", confirmed: false}
  per: {value: 0.1, source: "802.11a, PER of 1000-octet frames", confirmed: true}
  sensitivity_dbm:
    value: {6: -82, 9: -81, 12: -79, 18: -77, 24: -74, 36: -70, 48: -66, 54: -65}
    source: 802.11a, minimum input sensitivity
    confirmed: true
  max_input_dbm:
    - {value: -20, below_hz: 3e9, source: "802.11g, maximum input level", confirmed: false}
    - {value: -30, source: "802.11a, maximum input level", confirmed: false}
  wanted_above_sensitivity_db: {value: 3, source: "802.11a, channel rejection", confirmed: false}
  adjacent_hz:
    - {value: 25e6, below_hz: 3e9, source: "802.11g, adjacent channel rejection", confirmed: false}
    - {value: 20e6, source: "802.11a, adjacent channel rejection", confirmed: false}
  adjacent_db:
    - {value: {6: 16, 54: -1}, source: "802.11a, adjacent channel rejection", confirmed: true}
    - value: {9: 15, 12: 13, 18: 11, 24: 8, 36: 4, 48: 0}
      source: 802.11a, adjacent channel rejection
      confirmed: false
  non_adjacent_hz: {value: 40e6, source: "802.11a, non-adjacent channel rejection", confirmed: false}
  non_adjacent_db:
    - {value: {6: 32, 54: 15}, source: "802.11a, non-adjacent channel rejection", confirmed: true}
    - value: {9: 31, 12: 29, 18: 27, 24: 24, 36: 20, 48: 16}
      source: 802.11a, non-adjacent channel rejection
      confirmed: false
  busy_rate: {value: 0.9, source: "802.11a, clear channel assessment", confirmed: true}
  busy_with_preamble_dbm: {value: -82, source: "802.11a, clear channel assessment", confirmed: true}
  busy_without_preamble_dbm: {value: -62, source: "802.11a, clear channel assessment", confirmed: true}
