"""What a fit adds: examples -> folds -> trees -> trial -> model, a file for each rule."""
