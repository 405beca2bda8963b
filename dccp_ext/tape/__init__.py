"""The record of wires, kernels and requirements that the rules write to."""
