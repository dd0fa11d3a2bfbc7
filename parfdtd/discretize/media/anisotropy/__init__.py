"""Media whose principal axes are turned from the grid's, as the sites and turned values of `engine.anisotropy`.

Werner, Bauer and Cary ("A more accurate, stable, FDTD algorithm for electromagnetics in anisotropic dielectrics") keep
the inverse permittivity positive at any contrast by making it a sum of small positive matrices, over the triplets of
values that meet at a node. With P the mean of the two values beside a node and Q half their difference, the eight
triplets add up to

    P' inverse P + Q' diagonal Q

Here the first term is a site, with every pole along its own material's axis, and the second is a ripple. Each is
passive at every frequency. Above order 2, P and Q are wider.

Only the components that a material couples are turned. The rest keep the diagonal update, with the tensor's diagonal.
"""
