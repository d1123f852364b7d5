"""The forecast stage: walk-forward refits, or a user's own table."""
