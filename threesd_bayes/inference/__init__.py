"""The former home of `Detection`, by which programs may name it."""
