"""EDF, BDF and WFDB: signals with rates of their own, and annotations."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import read_dataset, read_recordings
from tests.helpers import link

from .writers import edf, mat_5

wfdb = pytest.importorskip("wfdb")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def wave(hertz, rate):
    return 3 + np.sin(2 * np.pi * hertz * np.arange(8 * rate) / rate)


SIGNALS = {"Fz": wave(1, 50), "Cz": wave(2, 50)}
MIXED = {"breath": wave(0.5, 25), **SIGNALS}
VALUES = np.stack(list(SIGNALS.values()))
STAGES = [(0, 2, "wake"), (3, None, "doze"), (5, 0, "träum")]
PER_SECOND = ["wake", "wake", None, "doze", "doze", "träum", "träum", "träum"]


def write_edf(folder, signals=SIGNALS, annotations=None, kind="Edf", name="night"):
    (folder / f"{name}.edf").write_bytes(edf(signals, annotations, kind))
    return folder / f"{name}.edf"


def write_bdf(folder, signals=SIGNALS, annotations=None):
    return write_edf(folder, signals, annotations, "Bdf")


def write_wfdb(folder, signals=SIGNALS, name="night", fmt="16"):
    wfdb.wrsamp(
        name,
        fs=25,
        units=["mV"] * len(signals),
        sig_name=list(signals),
        e_p_signal=list(signals.values()),
        samps_per_frame=[len(values) // 200 for values in signals.values()],
        fmt=[fmt] * len(signals),
        write_dir=str(folder),
    )
    return folder / f"{name}.hea"


def annotate(header, marks, suffix="atr", **options):
    """`marks` are seconds, symbols and notes."""
    seconds, symbols, notes = map(list, zip(*marks, strict=True))
    samples = np.multiply(seconds, options.get("fs", 25))
    folder = str(header.parent)
    wfdb.wrann(header.stem, suffix, samples, symbols, aux_note=notes, write_dir=folder, **options)


def per_second(path, **options):
    """The label in each second, which must hold for all its steps."""
    labels = read_dataset(path, **options)[1].tolist()
    rate = len(labels) // 8
    assert labels == [label for label in labels[::rate] for _ in range(rate)]
    return labels[::rate]


def replace(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


WRITERS = pytest.mark.parametrize("write", [write_edf, write_bdf, write_wfdb])


@WRITERS
def test_physical_values_rate_and_names(tmp_path, write):
    found = read_recordings(write(tmp_path))
    assert_allclose(found.X, VALUES[None], atol=1e-4)
    assert (found.sampling_rate, found.channel_names) == (50, ("Fz", "Cz"))
    assert "no labels" in repr(found)
    assert_allclose(read_recordings(tmp_path, mono=True).X, [VALUES.mean(axis=0)], atol=1e-4)


@WRITERS
def test_signals_of_several_rates(tmp_path, write):
    path = write(tmp_path, MIXED)
    with pytest.raises(ValueError, match=r"25 Hz \('breath'\), 50 Hz.*channels.*resample"):
        read_recordings(path)
    for channels in ["Cz", "Fz"], [2, 1]:
        assert_allclose(read_recordings(path, channels=channels).X[0], VALUES[::-1], atol=1e-4)
    assert read_recordings(path, channels="breath").sampling_rate == 25
    found = read_recordings(path, resample=100)
    expected = np.stack([wave(hertz, 100) for hertz in (0.5, 1, 2)])
    assert found.sampling_rate == 100
    assert_allclose(found.X[0, :, 50:-50], expected[:, 50:-50], atol=0.01)


@WRITERS
def test_signals_that_are_cut_short(tmp_path, write):
    path = write(tmp_path)
    data = path.with_suffix(".dat") if write is write_wfdb else path
    data.write_bytes(data.read_bytes()[:-2])
    with pytest.raises(ValueError, match=r"night\..*cut short"):
        read_recordings(path)


@pytest.mark.parametrize(("write", "library"), [(write_edf, "edfio"), (write_wfdb, "wfdb")])
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, write, library):
    path = write(tmp_path)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=rf"{library}.*\[recordings\]"):
        read_recordings(path)


@pytest.mark.parametrize("write", [write_edf, write_bdf])
def test_edf_annotations_are_labels(tmp_path, write):
    path = write(tmp_path, MIXED, [*STAGES, (20, 1, "too late")])
    assert per_second(path, channels="Fz") == PER_SECOND
    assert per_second(path, resample=10) == PER_SECOND
    assert read_dataset(path, channels="Fz", label_column=None)[1] is None


def test_annotations_in_latin_1_or_damaged(tmp_path):
    path = write_edf(tmp_path, annotations=STAGES)
    replace(path, "träum".encode(), "träum ".encode("latin-1"))
    assert per_second(path) == PER_SECOND
    replace(path, b"+3\x14doze", b"x3\x14doze")
    with pytest.raises(ValueError, match="record 3 are damaged"):
        read_recordings(path)
    assert read_recordings(path, label_column=None).shape == (1, 2, 400)


def test_a_hypnogram_as_labels(tmp_path):
    hypnogram = write_edf(tmp_path, {}, STAGES, name="stages")
    assert per_second(write_edf(tmp_path), labels=hypnogram) == PER_SECOND
    with pytest.raises(ValueError, match=r"only annotations\. Set labels"):
        read_recordings(hypnogram)


def test_an_edf_that_was_never_closed_and_has_a_name_twice(tmp_path):
    path = write_edf(tmp_path)
    replace(path, b"8       1       2   ", b"-1      1       2   ")
    replace(path, b"Cz ", b"Fz ")
    found = read_recordings(path)
    assert (found.shape, found.channel_names) == ((1, 2, 400), ("Fz", "Fz (2)"))


def test_a_discontinuous_edf(tmp_path):
    path = write_edf(tmp_path, annotations=[(0, None, "early"), (8, None, "late")])
    replace(path, b"EDF+C", b"EDF+D")
    assert_array_equal(read_recordings(path).windows("2s").times, [0, 2, 4, 6])
    for second in 7, 6, 5:  # a pause of two seconds, after five
        replace(path, b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 2))
    with pytest.warns(UserWarning, match="1 across a pause"):
        windows = read_recordings(path).windows("2s")
    assert_allclose(windows.times, [0, 2, 8])
    assert per_second(path) == ["early"] * 6 + ["late"] * 2
    replace(path, b"+9\x14\x14", b"+1\x14\x14")
    with pytest.raises(ValueError, match="discontinuous"):
        read_recordings(path)


BEATS = [(0, "N", ""), (2, "V", ""), (3, "~", ""), (4, "N", "")]
BY_BEAT = list("NNVVNNNN")
RHYTHMS = [(0, "+", "(N\0"), (6, "+", "(AFIB")]


def test_wfdb_rhythms_or_beats(tmp_path):
    header = write_wfdb(tmp_path)
    annotate(header, sorted(BEATS + RHYTHMS))
    assert per_second(header) == ["(N"] * 6 + ["(AFIB"] * 2
    assert per_second(header, label_column="beats") == BY_BEAT
    assert read_dataset(header, label_column=None)[1] is None
    annotate(header, sorted(BEATS + RHYTHMS[:1]), fs=100)
    assert per_second(header) == BY_BEAT
    assert per_second(header, label_column="rhythm") == per_second(tmp_path) == ["(N"] * 8


def test_other_files_of_annotations(tmp_path):
    header = write_wfdb(tmp_path)
    annotate(header, [(1, '"', "W"), (4, '"', "R")], "st")
    annotate(header, [(0, "z", ""), (4, "N", "")], "own", custom_labels=[(42, "z", "a snore")])
    assert per_second(header) == [None, *"WWWRRRR"]
    assert per_second(header, label_column="own") == [None] * 4 + list("NNNN")
    assert per_second(tmp_path / "night.own", label_column="symbols") == list("zzzzNNNN")
    for wrong in "rhythm", "qrs", 0:
        with pytest.raises(ValueError, match="names none of its annotations"):
            read_recordings(header, label_column=wrong)


def test_annotations_that_start_with_a_remark_or_are_cut_short(tmp_path):
    """On such a remark, `wfdb.rdann` would never return."""
    header = write_wfdb(tmp_path)
    annotate(header, [(0, '"', "## checked twice"), *BEATS])
    assert per_second(header) == BY_BEAT
    marks = header.with_suffix(".atr")
    marks.write_bytes(marks.read_bytes()[:-4])
    with pytest.raises(ValueError, match=r"\.atr.*cut short"):
        read_recordings(header)


@pytest.mark.parametrize("fmt", ["16", "212", "516"])
def test_any_file_of_a_record_leads_to_it(tmp_path, fmt):
    (folder := tmp_path / "take [1]").mkdir()
    header = write_wfdb(folder, fmt=fmt)
    annotate(header, BEATS)
    for suffix in ".hea", ".dat", ".atr":
        assert_allclose(read_recordings(header.with_suffix(suffix)).X[0], VALUES, atol=1e-3)
        assert per_second(header.with_suffix(suffix)) == BY_BEAT
    np.savetxt(folder / "night.csv", VALUES)  # an export is itself
    assert read_recordings(folder / "night.csv", label_column=None).shape == VALUES.shape


def test_a_record_whose_signals_are_a_mat_file(tmp_path):
    counts = np.int16([[10, 20, 30], [-4, 0, 4]])
    (tmp_path / "a.mat").write_bytes(mat_5({"val": counts}, format="4"))
    (tmp_path / "a.hea").write_text("a 2 250 3\na.mat 16+24 10/mV\na.mat 16+24 4/mV\n")
    assert_array_equal(read_recordings(tmp_path / "a.mat").X, [[[1, 2, 3], [-1, 0, 1]]])


def test_a_record_in_segments(tmp_path):
    write_wfdb(tmp_path, name="part")
    (tmp_path / "all.hea").write_text("all/2 2 25 400\npart 200\npart 200\n")
    assert_allclose(read_recordings(tmp_path / "all.hea").X[0], np.tile(VALUES, 2), atol=1e-4)
    (tmp_path / "all.hea").write_text("all/2 2 25 400\npart 200\nall 200\n")
    with pytest.raises(ValueError, match="segments of its own"):
        read_recordings(tmp_path / "all.hea")


@pytest.mark.parametrize(
    "name", ["../night.dat", "{}/night.dat", "file://{}/night.dat", "link.dat"]
)
def test_a_header_cannot_lead_out_of_its_folder(tmp_path, name):
    write_wfdb(tmp_path)
    (inner := tmp_path / "inner").mkdir()
    if name == "link.dat":
        link(inner / name, tmp_path / "night.dat")
    (inner / "a.hea").write_text(f"a 1 25 100\n{name.format(tmp_path)} 16\n")
    (inner / "b.hea").write_text("b/1 1 25 100\na 100\n")
    for header in "a.hea", "b.hea":
        with pytest.raises(ValueError, match="leads out of its folder"):
            read_recordings(inner / header)


def test_a_record_of_links_and_one_with_a_file_missing(tmp_path):
    write_wfdb(tmp_path)
    (inner := tmp_path / "inner").mkdir()
    link(inner / "night.hea", tmp_path / "night.hea")
    with pytest.raises(ValueError, match=r"'night\.dat', which is no file beside it"):
        read_recordings(inner / "night.hea")
    link(inner / "night.dat", tmp_path / "night.dat")
    assert read_recordings(inner / "night.hea").shape == (1, 2, 400)


@pytest.mark.skipif(sys.platform == "win32", reason="no such name can exist")
def test_a_path_is_never_taken_for_an_address(tmp_path):
    (folder := tmp_path / "a::memory").mkdir()
    (folder / "a.hea").write_text("a 1 25 100\na.dat 16\n")
    with pytest.raises(ValueError, match="'::'"):
        read_recordings(folder / "a.hea")


def test_a_marker_does_not_take_over_the_stretch_around_it(tmp_path):
    marks = [(0, None, "go"), (0, 4, "rest"), (1, None, "blink"), (4, None, "task")]
    with pytest.warns(UserWarning, match="2 annotations with no duration.*'go', 'blink'"):
        assert per_second(write_edf(tmp_path, annotations=marks)) == ["rest"] * 4 + ["task"] * 4


@pytest.mark.parametrize("times", [(b"22.00.00", b"22.00.01"), (b"23.59.59", b"00.00.01")])
def test_a_hypnogram_that_starts_later(tmp_path, times):
    paths = write_edf(tmp_path), write_edf(tmp_path, {}, STAGES, name="stages")
    replace(paths[0], b"00.00.00", times[0])
    assert per_second(paths[0], labels=paths[1]) == PER_SECOND  # it states no time
    replace(paths[1], b"00.00.00", times[1])
    lag = 1 if times[0] < times[1] else 2
    with pytest.warns(UserWarning, match=f"moved by {lag} s"):
        assert per_second(paths[0], labels=paths[1]) == [None] * lag + PER_SECOND[:-lag]


def test_files_that_differ_in_a_unit(tmp_path):
    write_wfdb(tmp_path, name="a")
    header = write_wfdb(tmp_path, name="b")
    replace(header, b"/mV", b"/uV")
    with pytest.warns(UserWarning, match="b.hea has channel 'Fz' in 'uV'.* in 'mV'"):
        read_recordings(tmp_path)
    path = write_edf(tmp_path, name="0")
    content = path.read_bytes()
    path.write_bytes(content[:448] + b"V " + content[450:])  # the first of two signals' units
    with pytest.warns(UserWarning, match="a.hea has channel 'Fz' in 'mV'.* in 'V'"):
        read_recordings(tmp_path)
