"""Stage 2: corrected moments, G-weights and the modified 2SMM solve."""
