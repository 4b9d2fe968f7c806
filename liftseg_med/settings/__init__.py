"""What can be set, and how presets, config files and single assignments are layered."""
