"""Reading and writing: images, sample sheets, dataset layouts and tables."""
