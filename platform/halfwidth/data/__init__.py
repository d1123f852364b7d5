"""From users' files to a Panel."""
