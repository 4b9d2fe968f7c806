"""From aligned channels to feature maps in [0, 1], each bright on one class."""
