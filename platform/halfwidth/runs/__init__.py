"""The run folder: writing it safely, its manifest, and reading it back."""
