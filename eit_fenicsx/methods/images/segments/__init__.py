"""Uniform inclusions of any form, as parametric level sets, and the search for how many there are.

Level sets of radial basis functions are from Aghasi, Kilmer and Miller, SIAM J. Imaging Sci. 4
(2011) 618.

Each peak of a smooth sketch starts an object: an ellipsoid plus a smooth random deformation, with
its own conductivity. Objects are then added, dropped, split and merged while the marginal
likelihood grows. Each must pay a price, and a small one a higher price. Only those that are small,
faint or vaguely outlined are tried without. Where both classes are found, the weaker is always
tried without, and a close contest is fitted to convergence. The class stays if its posterior odds
exceed 1, from prior odds of 1 to n + 1 after n objects of one class.

The last fit has converged when a step promises, or three in a row bring, no more than a move of
half a posterior standard deviation. Outlines are then drawn in by a quarter of their standard
deviation, because a fit tends to fill hollows. With a reference and the default 2D mesh, the search
runs on the uniform mesh of quality "paper".
"""
