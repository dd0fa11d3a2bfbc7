"""Shapes that no quadric describes: triangle meshes, voxels, rough and wavy faces, and random mixtures."""
