"""Drivers that ship with sdr-hil. `hil` finds them by entry point and never imports them."""
