"""How cassettes are laid out on disk, read and written."""
