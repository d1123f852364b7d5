"""What every other package builds on: errors, months, digests, files and plugins."""
