"""What backstepping does otherwise for transport than for diffusion."""
