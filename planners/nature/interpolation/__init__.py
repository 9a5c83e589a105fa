"""Expected payoffs and distances as piecewise polynomials in the parameter."""
