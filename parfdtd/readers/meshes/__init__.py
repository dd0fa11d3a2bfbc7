"""Surface meshes: STL, OBJ and PLY files. Errors do not name the file."""
