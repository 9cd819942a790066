"""The equations of arrays, converters, banks and loads. Positive means discharge."""
