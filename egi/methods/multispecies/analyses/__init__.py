"""What can be worked out for a hunt of several species."""
