"""Benchmarks, each measured beside its baseline, and synthetic panels to run them on."""
