# The proposal's limits on EVM, mask and frequency are not known.
format: 1
name: MBOA
phy: mboa
rules:
  psd_dbm: {value: -41.3, source: "UWB emission limit in 1 MHz, 3.1 to 10.6 GHz"}
  per: {value: 0.08, source: "ECMA-368's PER, since MBOA's link budget states none"}
  sensitivity_dbm:
    value: {110: -80.5, 200: -77.2, 480: -72.6}
    source: MBOA link budget
