"""Forecasts, target weights and trades for the month after the data ends."""

from halfwidth.workflows.next_month.account import AccountOptions
from halfwidth.workflows.next_month.run import run_next_month
from halfwidth.workflows.next_month.terminal import print_next_month

__all__ = ["AccountOptions", "print_next_month", "run_next_month"]
