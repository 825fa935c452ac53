"""Read series of biomass, catch and price, fit them, and exchange matrices with other tools."""
