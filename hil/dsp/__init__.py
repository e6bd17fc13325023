"""Compiled kernels and other pure functions on sample and bit arrays."""
