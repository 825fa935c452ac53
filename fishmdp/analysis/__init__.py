"""What a policy really earns: simulation, evaluation, the long run, comparisons, sweeps."""
