"""The multi-area assessment."""
