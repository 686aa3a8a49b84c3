"""Compile a trained neural network to microcontroller firmware."""
