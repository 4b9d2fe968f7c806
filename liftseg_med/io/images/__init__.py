"""Image files: NIfTI, MetaImage, NRRD and pictures, and the files that go with them."""
