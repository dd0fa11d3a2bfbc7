"""An XDMF series in time or in frequency, for ParaView."""

from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import xarray as xr

from parfdtd.constants import AXES, FIELDS
from parfdtd.report.outputs import replacing


def _volumes(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """By the names that ParaView shows."""
    found = {name: data[name] for name in (*FIELDS, "power_density", "sar") if name in data}
    for column in range(data.sizes.get("mass", 0)):
        found[f"averaged_sar_{1000 * data.mass.values[column]:.12g}g"] = data.averaged_sar[:, column]
    return found


def write_xdmf(data: xr.Dataset, stem: Path, overwrite: bool) -> Path:
    """ParaView wants x fastest, and a plane or a line as a volume one node thick."""
    axes = [data[name].values if name in data.dims else np.zeros(1) for name in AXES]
    shape = tuple(map(len, axes[::-1]))
    heavy = Path(f"{stem}.h5")
    root = ElementTree.Element("Xdmf", Version="2.0")
    series = ElementTree.SubElement(
        ElementTree.SubElement(root, "Domain"), "Grid", GridType="Collection", CollectionType="Temporal"
    )

    def refer(parent: ElementTree.Element, dataset: h5py.Dataset) -> None:
        keys = {"Dimensions": " ".join(map(str, dataset.shape)), "Precision": str(dataset.dtype.itemsize)}
        ElementTree.SubElement(
            parent, "DataItem", keys, NumberType="Float", Format="HDF"
        ).text = f"{heavy.name}:{dataset.name}"

    with replacing(heavy, overwrite=overwrite) as draft, h5py.File(draft, "w", locking=False) as file:
        nodes = [file.create_dataset(name, data=along) for name, along in zip(AXES, axes, strict=True)]
        for frame, time in enumerate(data["time" if "time" in data.dims else "frequency"].values.tolist()):
            grid = ElementTree.SubElement(series, "Grid", Name=f"frame{frame}", GridType="Uniform")
            ElementTree.SubElement(grid, "Time", Value=repr(time))
            ElementTree.SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=" ".join(map(str, shape)))
            geometry = ElementTree.SubElement(grid, "Geometry", GeometryType="VXVYVZ")
            for dataset in nodes:
                refer(geometry, dataset)
            for name, volume in _volumes(data).items():
                dataset = file.create_dataset(f"{name}/{frame}", shape, volume.dtype)
                field = volume[frame]
                planes = max(1, 2**25 // (shape[1] * shape[2]))
                for first in range(0, shape[0], planes):
                    part = field.isel(z=slice(first, first + planes), missing_dims="ignore").values
                    dataset[first : first + planes] = part.T.reshape(-1, *shape[1:])
                refer(ElementTree.SubElement(grid, "Attribute", Name=name, Center="Node"), dataset)
    with replacing(path := Path(f"{stem}.xmf"), overwrite=overwrite) as draft:
        ElementTree.ElementTree(root).write(draft, "utf-8", xml_declaration=True)
    return path
