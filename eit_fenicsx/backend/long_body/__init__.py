"""A body without end along z, solved as a few 2D problems that are coupled at the electrodes.

The potential is u(x, y, z) = Σ_m u_m(x, y) ψ_m(z). Each *mode* u_m obeys −∇·σ∇u_m + k_m² σ u_m = 0,
as after the Fourier transform of Dey and Morrison, Geophys. Prospect. 27 (1979) 106. An electrode
of finite height mixes the modes. So the current density on it is a sum of a few fixed *profiles*,
whose amplitudes are unknowns too, and the complete electrode model holds in the mean against each.

This package holds what both backends take as given: the ψ_m, the profiles and their integrals.
"""
