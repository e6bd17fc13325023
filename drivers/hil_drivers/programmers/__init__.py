"""Programmers: drivers that load an FPGA through a vendor's or an open tool."""
