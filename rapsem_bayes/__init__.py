"""Causal mediation with latent variables under unmeasured confounding."""
