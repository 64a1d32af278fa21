"""Our own decoding of other people's chunks, against Zarr's."""

import numcodecs
import numpy as np
import pytest
import zarr
from helpers import noise, write_zarr
from zarr import codecs

from ifpca_dask.io.formats.zarr_array import open_zarr
from ifpca_dask.io.location import Location

V2 = {"zarr_format": 2}
ORDINARY = {
    "default": {},
    "none": {"compressors": None},
    "blosc": {"compressors": codecs.BloscCodec(cname="lz4", shuffle="bitshuffle")},
    "gzip": {"compressors": codecs.GzipCodec()},
    "big-endian": {"serializer": codecs.BytesCodec(endian="big")},
    "dotted keys": {"chunk_key_encoding": {"name": "default", "separator": "."}},
    "v2": V2,
    "v2 by columns": {**V2, "order": "F", "compressors": numcodecs.Zlib()},
    "v2 nested": {
        **V2,
        "chunk_key_encoding": {"name": "v2", "separator": "/"},
        "compressors": numcodecs.LZ4(),
    },
}
UNUSUAL = {
    "shards": {"shards": (14, 14)},
    "transposed": {"filters": codecs.TransposeCodec(order=(1, 0))},
    "checksum": {"compressors": [codecs.ZstdCodec(), codecs.Crc32cCodec()]},
    "v2 filter": {**V2, "filters": [numcodecs.Shuffle(2)]},
    "v2 bzip2": {**V2, "compressors": numcodecs.BZ2()},
}


@pytest.mark.parametrize("dtype", ["<f4", ">i2"])
@pytest.mark.parametrize("kind", [*ORDINARY, *UNUSUAL])
def test_any_rectangle_has_the_values_written(kind, dtype, tmp_path, monkeypatch):
    X = (noise(30, 80) * 100).astype(dtype)
    path = write_zarr(tmp_path / "x.zarr", X, (7, 7), **(ORDINARY | UNUSUAL)[kind])
    with open_zarr(Location.of(path)) as tree:
        array = tree.array(tree.top)
    if kind in ORDINARY:
        monkeypatch.setattr(zarr.Array, "__getitem__", None)
    for part in [np.s_[0:30, 0:80], np.s_[8:12, 49:56], np.s_[27:30, 5:79], np.s_[3:3, 0:9]]:
        np.testing.assert_array_equal(array.read_reusing_buffer(*part), X[part])
        np.testing.assert_array_equal(own := array.read(*part), X[part])
        assert own.flags.writeable


def test_a_chunk_that_was_left_out_reads_as_the_fill_value(tmp_path):
    X = noise(14, 14)
    X[:7, 7:] = 5
    with open_zarr(Location.of(write_zarr(tmp_path / "x.zarr", X, (7, 7), fill_value=5))) as tree:
        np.testing.assert_array_equal(tree.array(tree.top).read(slice(0, 14), slice(0, 14)), X)
        assert "1 of the 4 chunks" in tree.warnings[0]
