"""The PyMC models and their sampler."""

from ..caches import redirect_unwritable_caches

# The package imports this folder's settings at its start, so this also precedes the sandwich's PyTensor.
redirect_unwritable_caches()
