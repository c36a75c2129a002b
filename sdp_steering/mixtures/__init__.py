"""Steering between Gaussian mixtures: a linear-Gaussian problem for each pair, and a transport plan over them."""
