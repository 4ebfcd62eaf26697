"""An ONNX file or model in, a function on NumPy arrays out.

Start with `onnx_networks`.
"""
