"""PyTorch to ONNX, streaming graphs and TensorRT builds."""
