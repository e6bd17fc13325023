format: 1
name: sim-fibre
description: A perfect simulated radio, joined to itself by a modelled fibre of typical parts.
devices:
  radio:
    driver: sim
link:
  kind: fibre
  tx: radio
  rx: radio
  fibre:
    laser_dbm: 10
    wavelength_nm: 1550
    linewidth_hz: 1e6
    rin_db_per_hz: -155
    drive_dbm: 4
    v_pi: 5
    bias: 0.5
    extinction_db: 30
    modulator_loss_db: 5
    sideband: double
    length_km: 25
    loss_db_per_km: 0.2
    dispersion_ps_per_nm_km: 17
    kerr_per_w_km: 1.3
    responsivity_a_per_w: 0.8
    load_ohm: 1000
    noise_figure_db: 5
