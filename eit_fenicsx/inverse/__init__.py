"""The inverse problem, which every method states in the same terms.

    posterior = solve(InverseProblem(state, data, [Block(parameterisation, priors), ...], noise), x)

`parameters`, `priors` and `noise` hold the parts. The `Posterior` gives the estimate, its
covariance, the evidence and draws.
"""
