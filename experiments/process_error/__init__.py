"""Long checks of process error. Each module has its command at the top."""
