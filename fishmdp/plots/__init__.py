"""Drawing results with Matplotlib; users reach it through ``result.plot()``."""
