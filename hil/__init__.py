"""A hardware-in-the-loop testbench for SDR and FPGA radios."""

__version__ = "0.1.0"
