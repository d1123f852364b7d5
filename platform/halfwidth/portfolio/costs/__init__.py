"""What trading and borrowing cost."""
