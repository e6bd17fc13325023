# For a waveform that has no standard.
format: 1
name: no standard
phy: any
rules:
  per: {value: 0.1, source: "a customary 10 %, from no standard", confirmed: false}
