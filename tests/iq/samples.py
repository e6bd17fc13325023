"""Files in the layouts of programs that are not at hand."""

import h5py
import numpy as np


def save_mat73(path, variables):
    """As MATLAB's -v7.3: HDF5 after 512 bytes, transposed, with complex numbers as records."""

    def save(group, variables):
        for name, value in variables.items():
            if isinstance(value, dict):
                save(group.create_group(name), value)
                continue
            text = isinstance(value, str)
            array = np.atleast_2d(np.array(list(map(ord, value)), "u2") if text else value).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            data = group.create_dataset(name, data=array, compression="gzip")
            data.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        save(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
