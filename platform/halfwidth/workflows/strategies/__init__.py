"""Listing the installed strategies, and starting a new one."""
