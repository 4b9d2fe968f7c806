"""`liftseg-med review`: a page on the user's own computer, and the server behind it.

app, guard, messages, errors   the addresses, who may call them, and with what
session, open_patient, scans   the folder's patients, and what is held of one in memory
editor, history, runs          the labels that are shown, changes to them, and undo
answers                        what the page is told
report_updater                 the tables and reports that follow
page/                          the page, whose scripts `app.SCRIPTS` lists
"""
