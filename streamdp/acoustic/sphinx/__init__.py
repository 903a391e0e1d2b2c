"""CMU Sphinx acoustic models: their files, their front end and their Gaussian mixtures."""
