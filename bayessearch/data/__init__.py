"""Files and frames in, `PriceData` out. Nothing here imports PyMC."""
