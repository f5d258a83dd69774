"""The tensor train and what can be done with it, without expanding it."""

from sketchtt.train.quantized import dequantize, quantize
from sketchtt.train.tensor_train import TensorTrain

__all__ = ["TensorTrain", "dequantize", "quantize"]
