# For another band group or other codes, change band_group and the lists of tfc.
format: 1
name: conformance-ecma-368
description: >-
  The ECMA-368 transmitter and receiver limits in band group 1, as far as they are known.
  A pass is no claim of conformance: the standard's text was not available.
pdf: true
not_tested:
  - Interoperability with any other maker's radio.
  - TFC 8 to 10, which need a file of tables, and the other band groups.
  - The size of the power control's steps, emissions outside the mask, and phase coherence between hops.
  - Clear channel assessment, link quality, ranging and everything in the MAC.
tests:
  # A real transmitter's power is measured. model_power_dbm is what a model is taken to send.
  - name: transmitter
    procedure: transmitter
    phy: ecma-368
    sweep:
      rate_mbps: &rates [53.3, 80, 106.7, 160, 200, 320, 400, 480]
    with: {band_group: 1, tfc: 1, length: 500, frames: 100, model_power_dbm: -12.5}
    limits: standard
  - name: attenuated
    procedure: transmitter
    phy: ecma-368
    sweep:
      tx_attenuation_db: [6, 12]   # the most of each of the two looser limits
      rate_mbps: *rates
    with: {band_group: 1, tfc: 1, length: 500, frames: 100}
    limits: {evm_db: standard}
  - name: hopping-codes
    procedure: transmitter
    phy: ecma-368
    sweep: {tfc: [2, 3, 4]}
    with: {band_group: 1, rate_mbps: 480, length: 1028, frames: 100, model_power_dbm: -12.5}
    limits: standard
  - name: fixed-bands   # all the power is in one band, so less is allowed
    procedure: transmitter
    phy: ecma-368
    sweep: {tfc: [5, 6, 7]}
    with: {band_group: 1, rate_mbps: 480, length: 1028, frames: 100, model_power_dbm: -18}
    limits: standard
  - name: sensitivity
    procedure: sensitivity
    phy: ecma-368
    sweep: {rate_mbps: *rates}
    with: {band_group: 1, tfc: 1, length: 1028}   # 1024 octets and the FCS
    limits: standard
