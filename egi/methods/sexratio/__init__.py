"""The sex-ratio method."""
