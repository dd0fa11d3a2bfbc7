"""Triangle meshes: their repair into closed shells, and where rays cross them."""
