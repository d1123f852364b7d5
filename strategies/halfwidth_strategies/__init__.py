"""The built-in strategies. They use the public API only, as a user's would."""
