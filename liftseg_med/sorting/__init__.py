"""From a hospital's export to a proposed sample sheet.

series          what is known of a series, whatever its format
from_dicom      the studies of a folder of DICOM files, and
from_nifti      of dcm2niix's files with their sidecars
weighting       what a series shows, by its parameters
enhancement     how much of a T1 is as bright as contrast agent makes it
contrast_agent  which T1 came after it
choice          the best series for each channel
verdict         those four, for a study
pictures        of a slice
cells           how the sheet names a series
proposal        every study of a folder
listing         the table of series, which remembers the ids and what was proposed
sheet           the sheet, with the user's edits kept
contact_sheet   the page of pictures
"""
