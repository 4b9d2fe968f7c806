"""Reading DICOM. The headers say where each image belongs, and the volume is held against that.

To find a series:                               To read it, which `series` does:
    members    the files of a folder or a zip       stack         where frames belong, with `planes`
    tags       a header's values, frame by frame    pixels        a frame as a plain file
    headers    a file's series and its frames,      conversion    dcm2niix's volumes, checked
               with `classic` and `b_values`        resampling    for sheared or uneven slices
    survey     what each file belongs to            segmentation  a mask, with `segment_codes`
    selection  the files that a source names

Errors are ValueError, worded to follow the source's name. They end up in output folders, so none
quotes a tag, nor what pydicom or dcm2niix said, which may.
"""
