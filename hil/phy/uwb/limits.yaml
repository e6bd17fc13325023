# The text of ECMA-368 was not available, and no two independent sources give any of these.
format: 1
name: ECMA-368
phy: ecma-368
rules:
  evm_db:
    value: {53.3: -17, 80: -17, 106.7: -17, 160: -17, 200: -17, 320: -19.5, 400: -19.5, 480: -19.5}
    source: ECMA-368, relative constellation error with no attenuation
  evm_2_to_6_db:
    value: {53.3: -15.5, 80: -15.5, 106.7: -15.5, 160: -15.5, 200: -15.5, 320: -18, 400: -18, 480: -18}
    source: ECMA-368, relative constellation error at 2 to 6 dB of attenuation
  evm_8_to_12_db:
    value: {53.3: -14.5, 80: -14.5, 106.7: -14.5, 160: -14.5, 200: -14.5, 320: -17, 400: -17, 480: -17}
    source: ECMA-368, relative constellation error at 8 to 12 dB of attenuation
  evm_frames: {value: 100, source: "ECMA-368, transmitter constellation error"}
  evm_symbols: {value: 30, source: "ECMA-368, transmitter constellation error"}
  carrier_ppm: {value: 20, source: "ECMA-368, centre frequency tolerance"}
  clock_ppm: {value: 20, source: "ECMA-368, symbol clock tolerance"}
  mask:   # Hz from a band's centre, and dBr
    value: [[260e6, 0], [285e6, -12], [330e6, -20]]
    source: ECMA-368, transmit PSD mask
  mask_rbw_hz: {value: 4.125e6, source: "one tone spacing, from no standard"}
  adjacent_hz: {value: 528e6, source: "ECMA-368, band spacing", confirmed: true}
  psd_dbm: {value: -41.3, source: "UWB emission limit in 1 MHz, 3.1 to 10.6 GHz"}
  per: {value: 0.08, source: "ECMA-368, PER of 1024-octet payloads"}
  sensitivity_dbm:
    value: {53.3: -80.8, 80: -78.9, 106.7: -77.8, 160: -75.9, 200: -74.5, 320: -72.8, 400: -71.5, 480: -70.4}
    source: ECMA-368, minimum receiver sensitivity in band group 1
