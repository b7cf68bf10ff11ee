"""The cjfeast command."""
