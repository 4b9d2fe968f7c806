"""From a hospital's export to a proposed sample sheet.

To read:                                    To write:
    series      a series, in any format         cells          how the sheet names a series
    from_dicom  the studies of a folder         listing        the table of series, and the ids
    from_nifti  those of dcm2niix's files       sheet          the sheet, with the user's edits
    proposal    all studies of an export        contact_sheet  the page, with its `pictures`

To judge a study, which `verdict` does:
    weighting       what a series shows, with `diffusion` and `descriptions`
    contrast_agent  which T1 came after it, with the `enhancement` of its voxels
    choice          the best series for each channel
"""
