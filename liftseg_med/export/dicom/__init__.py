"""The final labels as DICOM, for the archive and the viewers that hold the scans.

    scan          the series that a patient's labels lie on, found and read again
    reference     where each frame goes on its images
    identity      the tags of its patient and study
    contents      the segments and volumes that the labels hold
    segmentation  the Segmentation
    report        the measurement report

Only here do tags that identify a patient go into a file, and only here is highdicom imported.
"""
