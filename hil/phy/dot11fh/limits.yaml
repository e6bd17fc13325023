format: 1
name: IEEE 802.11 FHSS
phy: 802.11-fh
rules:
  per: {value: 0.03, source: "802.11 FHSS, FER (from memory of the standard)", confirmed: false}
  sensitivity_dbm: {value: {1: -80}, source: "802.11 FHSS, sensitivity", confirmed: false}
