"""Sound files of every kind."""

import io
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import read_recordings
from rstsf_gpu._files import sound

soundfile = pytest.importorskip("soundfile")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STEPS = np.arange(24_000)
STEREO = np.round(np.sin(np.outer([0.05, 0.13], STEPS)) * 2**13) / 2**15
NOISE = np.random.default_rng(0).normal(size=len(STEPS)) / 8
EXACT = ["FLAC", "AIFF", "AU", "CAF", "W64", "RF64", "NIST", "VOC", "AVR"]
LOSSY = ["OGG VORBIS", "OGG OPUS", "MP3", "WAV ULAW", "WAV IMA_ADPCM", "WAV MS_ADPCM", "RF64 ALAW"]


def encode(kind, values=STEREO, **options):
    container, _, coding = kind.partition(" ")
    out = io.BytesIO()
    soundfile.write(out, values.T, 8000, coding or None, format=container, **options)
    return out.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "clip").write_bytes(content)
        return read_recordings(tmp_path / "clip", **options)

    return read


@pytest.mark.parametrize("kind", [*EXACT, "IRCAM", "PAF", "PVF"])
def test_lossless_sound_reads_as_it_was_written(read, kind):
    found = read(encode(kind))
    assert_array_equal(found.X, STEREO[None])
    assert found.sampling_rate == 8000
    assert_array_equal(read(encode(kind, STEREO[0])).X, STEREO[:1])


@pytest.mark.parametrize("kind", LOSSY)
def test_lossy_sound_has_no_seams_between_blocks(read, monkeypatch, kind):
    monkeypatch.setattr(sound, "BLOCK", 5000)
    content = encode(kind)
    found = read(content).X[0]
    assert_allclose(found, soundfile.read(io.BytesIO(content))[0].T, atol=1e-6)
    assert np.abs(found[:, : len(STEPS)] - STEREO).mean() < 0.02


@pytest.mark.parametrize("n_lost", [20, 1500])
@pytest.mark.parametrize("kind", [*EXACT, *LOSSY, "WAV", "SVX", "WVE"])
def test_sound_that_is_cut_short(read, kind, n_lost):
    with pytest.raises(ValueError, match=r"clip: .*(cut short|damaged)"):
        read(encode(kind, NOISE)[:-n_lost])


def test_a_big_endian_wav_that_is_cut_short(read):
    content = encode("WAV", endian="BIG")
    assert_array_equal(read(content).X[0], STEREO)
    with pytest.raises(ValueError, match="cut short"):
        read(content[:-400])


def test_a_flac_that_does_not_state_its_length(read):
    content = bytearray(encode("FLAC"))
    content[22:26] = bytes(4)
    assert_array_equal(read(content).X[0], STEREO)


def test_an_ogg_that_ends_between_pages_or_goes_on(read):
    content = encode("OGG", NOISE)
    with pytest.raises(ValueError, match="cut short"):
        read(content[: content.rfind(b"OggS")])
    with pytest.raises(ValueError, match="chain of several"):
        read(content + content)


def test_an_mp3_that_is_longer_than_it_states(read):
    content = encode("MP3", NOISE)
    assert read(content + b"TAG" + bytes(125)).shape == (1, len(NOISE))
    with pytest.warns(UserWarning, match="only the first 50% of the MP3"):
        read(content + content)


def test_a_folder_of_several_formats(tmp_path):
    for label in "cat", "dog":
        (tmp_path / label).mkdir()
        for kind in "WAV", "FLAC", "AU", "CAF":
            (tmp_path / label / f"take.{kind.lower()}").write_bytes(encode(kind))
    found = read_recordings(tmp_path, mono=True)
    assert_array_equal(found.X, [STEREO.mean(axis=0)] * 8)


def test_only_plain_wav_needs_no_extra(read, monkeypatch):
    plain, *others = map(encode, ["WAV", "WAV ULAW", "FLAC"])
    monkeypatch.setitem(sys.modules, "soundfile", None)
    assert_array_equal(read(plain).X[0], STEREO)
    for content in others:
        with pytest.raises(ImportError, match=r"soundfile.*\[recordings\]"):
            read(content)
