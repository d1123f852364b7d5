"""A finished run as a page, terminal tables and exports."""
