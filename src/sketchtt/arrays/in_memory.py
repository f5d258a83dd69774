"""The tensors of torch, the tables of pandas and the masked data of astropy, as NumPy's arrays."""

from typing import Any

import numpy as np

from sketchtt.arrays.kinds import is_a


def to_numpy(data: Any) -> Any:
    """Return an ndarray, masked where `data` has no value. Objects of other libraries pass through."""
    if is_a(data, "torch", "MaskedTensor"):
        return np.ma.array(_from_torch(data.get_data()), mask=~_from_torch(data.get_mask()))
    if is_a(data, "torch", "Tensor"):
        return _from_torch(data)
    if is_a(data, "pandas", "NAType"):
        return np.ma.masked
    if is_a(data, "pandas", "DataFrame", "Series", "Index", "ExtensionArray"):
        return _from_pandas(data)
    if is_a(data, "astropy", "Masked", "NDData"):
        values = np.asarray(data.unmasked if hasattr(data, "unmasked") else data.data)
        return values if data.mask is None else np.ma.array(values, mask=data.mask)
    return data


def _from_torch(tensor: Any) -> np.ndarray:
    if str(tensor.layout) != "torch.strided":
        raise TypeError(
            f"a torch tensor with the layout {tensor.layout} is not read; "
            "pass tensor.to_dense(), or the indices and values of a sparse one to SparseTensor"
        )
    tensor = tensor.dequantize() if tensor.is_quantized else tensor.detach()
    try:
        return tensor.numpy(force=True)
    except TypeError:  # NumPy lacks bfloat16 and the other short types
        return (tensor.cfloat() if tensor.is_complex() else tensor.float()).numpy(force=True)


def _from_pandas(table: Any) -> np.ndarray:
    if table.ndim == 1:
        dtype = getattr(table.dtype, "numpy_dtype", None)
        if dtype is None or dtype.kind not in "biufc":
            return np.asarray(table)
        return np.ma.array(table.to_numpy(dtype, na_value=dtype.type(0)), mask=np.asarray(table.isna()))
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iufc" for dtype in set(table.dtypes)):
        return np.asarray(table)
    columns = []
    for name, column in table.items():
        columns.append(_from_pandas(column))
        if columns[-1].dtype.kind not in "biufc":
            raise TypeError(f"the column {name!r} must hold numbers, but its dtype is {column.dtype}")
    return np.ma.stack(columns, axis=1)
