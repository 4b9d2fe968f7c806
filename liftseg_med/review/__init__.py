"""What a user does to the automatic labels: their scribbles and decisions, and the result.

folder, records, scribbles_file   what is stored of a review
scribbles                         reading them onto the reference's grid
spreading/, corrector             from scribbles to corrected labels, on arrays
corrected_labels                  writing those into a patient's folder
state, outcomes, ranking          where each patient stands, and whom to check first
server/                           the review page
"""
