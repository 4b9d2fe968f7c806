"""What a user does to the automatic labels, and the final labels that come of it.

folder, records, layer_file   what is stored of a review
scribbles, layers, drawn_on   scribbles and exact edits, on the reference's grid
spreading/, corrector         from scribbles to corrected labels, on arrays
decisions, decided_mask       storing a verdict with its mask, and whether that still counts
batch                         deciding from the command line
final_labels, results         the final labels, and their files in a patient's folder
outcomes, ranking             where each patient stands, and whom to check first
server/                       the review page
"""
