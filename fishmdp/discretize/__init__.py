"""From a model to the factors of its MDP: quadrature, Monte Carlo and jump chains."""
