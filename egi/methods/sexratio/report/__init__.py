"""The sections of a sex-ratio stock's report."""
