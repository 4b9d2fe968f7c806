"""Reading DICOM. The headers say where each image belongs, and the volume is held against that.

    members      the files of a folder or a zip
    tags         a header's values, frame by frame
    headers      what placing a file's frames takes
    b_values     where each vendor notes them
    survey       what each file belongs to
    selection    which files are the series that a source names
    stack        where each frame belongs
    pixels       a frame as a plain file
    conversion   dcm2niix's volumes, checked against the stack
    resampling   a rectangular grid for sheared or unevenly spaced slices
    series       all of that, for a source

Errors are ValueError, worded to follow the source's name. They end up in output folders, so none
quotes a tag, nor what pydicom or dcm2niix said, which may.
"""
