"""Checking every arc of the fixed-support programme against some potentials."""
