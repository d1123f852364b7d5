"""The models that a refit can fit, all subclasses of Model."""
