format: 1
name: uwb-channels
description: >-
  DCM against QPSK, and impulse radio's spectra and BER, on the best 90 of 100 realisations of the
  IEEE 802.15.3a channels. It sets no limits, and takes some minutes.
tests:
  - name: dcm
    procedure: outage
    phy: ecma-368
    sweep: &near {channel: [cm1, cm2]}
    with: &fastest {rate_mbps: 480, length: 1028, resolution_db: 0.3}
  - name: qpsk
    procedure: outage
    phy: mboa
    sweep: *near
    with: *fastest
  - name: multiband
    procedure: outage
    phy: ecma-368
    sweep: &all {channel: [cm1, cm2, cm3, cm4]}
    with: {rate_mbps: 53.3, length: 100, ebn0_db: 12, frames: 2}
  - name: impulse
    procedure: outage
    phy: ir-uwb
    sweep: {<<: *all, modulation: [biphase, ppm, ook]}
    with: {length: 100, ebn0_db: 12, frames: 2}
  - name: impulse-spectra
    procedure: spectrum
    phy: ir-uwb
    sweep: {pulse: [monocycle, doublet], modulation: [biphase, ppm, ook]}
    with: {length: 100}
