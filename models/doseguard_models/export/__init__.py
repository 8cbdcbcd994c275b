"""Trained weights to a quantized TFLite file, without TensorFlow."""
