"""The models that a refit can fit, all behind one protocol."""
