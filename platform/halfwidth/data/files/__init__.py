"""The one place that reads input: formats, encodings, headers, numbers and dates."""
