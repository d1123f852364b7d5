"""What the commands and the Python API do, from end to end."""
