"""Uniform inclusions of any form, as parametric level sets, and the search for how many there are.

Level sets of radial basis functions are from Aghasi, Kilmer and Miller, SIAM J. Imaging Sci. 4
(2011) 618.
"""
