"""`liftseg-med review`: a page on the user's own computer, and the server behind it."""
