"""The tensor train and what can be done with it, without expanding it."""

from sketchtt.train.quantized import dequantize, quantize
from sketchtt.train.tensor_train import TensorTrain
from sketchtt.train.train_matrix import TrainMatrix

__all__ = ["TensorTrain", "TrainMatrix", "dequantize", "quantize"]
