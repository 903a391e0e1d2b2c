import numpy as np
import pytest
import soundfile
import soxr

from streamdp.audio.pcm import BLOCK_FRAMES
from streamdp.audio.reader import AudioReader
from streamdp.errors import InputError, RequestError
from streamdp.options import AudioInput
from tests.audio.recordings import (
    RATE,
    joined,
    likeness,
    muxed,
    pieces,
    read,
    s16,
    speech,
    wav,
    written,
)


@pytest.mark.parametrize(("rate", "channels"), [(16_000, 1), (8_000, 1), (44_100, 2), (48_000, 3)])
def test_samples_do_not_depend_on_how_bytes_are_cut(rate, channels):
    noise = np.random.default_rng(0).normal(0, 0.01, (rate, channels))
    data = s16(speech(rate)[:rate, None] * (-1) ** np.arange(channels) + noise).tobytes()
    whole, notices = read([data], rate=rate, channels=channels)
    assert len(whole) == RATE and not notices
    for messages in pieces(data, 641), [*pieces(data[:999], 1), b"", data[999:]]:
        np.testing.assert_array_equal(read(messages, rate=rate, channels=channels)[0], whole)


@pytest.mark.parametrize("rate", [8_000, 11_025, 22_050, 44_100, 48_000])
def test_every_usual_rate_is_resampled_without_a_shift(rate):
    samples, _ = read(pieces(s16(speech(rate)).tobytes(), 1000), rate=rate)
    np.testing.assert_allclose(samples, soxr.resample(speech(rate), rate, RATE), atol=2e-4)


@pytest.mark.parametrize(("encoding", "subtype"), [("mulaw", "ULAW"), ("alaw", "ALAW")])
def test_telephone_codes_agree_with_libsndfile(encoding, subtype, tmp_path):
    (tmp_path / "codes.raw").write_bytes(bytes(range(256)))
    expected, _ = soundfile.read(
        tmp_path / "codes.raw", channels=1, samplerate=RATE, subtype=subtype
    )
    for data in bytes(range(256)), np.arange(256, dtype=np.uint8):
        np.testing.assert_array_equal(read([data], encoding=encoding, rate=RATE)[0], expected)


@pytest.mark.parametrize("gains", [(1, 1), (1, 0), (0, 1), (1, -1), (0, 1, -1, 0)])
def test_silent_channels_and_opposite_phase_do_not_weaken_speech(gains):
    data = s16(speech()[:, None] * gains).tobytes()
    np.testing.assert_array_equal(read([data], rate=RATE, channels=len(gains))[0], speech())


@pytest.mark.parametrize("offsets", [(0, 0), (0.2, 0.2), (0.3, -0.1)])
@pytest.mark.parametrize("signs", [(1, -1), (-1, 1)], ids=["in phase first", "opposite first"])
def test_phase_is_mended_whatever_came_before_and_with_an_offset(offsets, signs):
    time, hiss = np.arange(5 * RATE) / RATE, np.random.default_rng(0).normal(0, 1e-4, (RATE, 2))
    jingle = 0.5 * np.sin(2 * np.pi * 330 * time)[:, None] * (1, signs[0])
    talk = 0.1 * speech()[3000:, None] * (1, signs[1])
    data = s16(np.vstack((jingle, talk, hiss, talk)) + offsets).tobytes()
    samples, notices = read([data], rate=RATE, channels=2)
    for heard in samples[len(jingle) :][: len(talk)], samples[-len(talk) :]:
        heard, said = heard[RATE // 10 :], talk[RATE // 10 :, 0]
        assert abs(likeness(heard, said)) > 0.99 and heard.std() > 0.98 * said.std()
    assert not notices
    np.testing.assert_array_equal(read(pieces(data, 3001), rate=RATE, channels=2)[0], samples)


def test_microphones_that_stand_apart_are_simply_added():
    left, right = speech(), np.roll(speech(), 32)
    assert likeness(read([np.column_stack((left, right))], rate=RATE)[0], left + right) > 0.99


def test_a_quiet_channel_is_heard_after_a_loud_one():
    left, right = np.pad(speech(), (0, len(speech()))), np.pad(speech(), (len(speech()), 0)) / 300
    samples, _ = read([np.column_stack((left, right))], rate=RATE)
    assert likeness(samples[len(speech()) :]) > 0.99


def test_two_speakers_on_two_channels_are_both_heard_unless_one_is_chosen():
    left, right = speech(), speech()[::-1]
    data = s16(np.column_stack((left, right))).tobytes()
    assert likeness(read([data], rate=RATE, channels=2)[0], left + right) > 0.98
    np.testing.assert_array_equal(read([data], rate=RATE, channels=2, channel=1)[0], right)
    with pytest.raises(InputError, match="`channel` is 2, but the audio has 2"):
        read([data], rate=RATE, channels=2, channel=2)


@pytest.mark.parametrize(
    "array",
    [
        s16(speech()),
        s16(speech()).astype(">i2"),
        s16(speech()).astype(np.int32) << 16,
        speech(),
        speech().astype(np.float64)[:, None],
        np.column_stack((speech(), speech())),
        np.stack((speech(), speech())),
        memoryview(s16(speech())),
        bytearray(s16(speech())),
    ],
    ids=lambda array: f"{getattr(array, 'dtype', type(array).__name__)}{np.shape(array)}",
)
def test_an_array_is_read_by_its_own_type_and_shape(array):
    samples, notices = read([array, array[:0]], rate=RATE)
    np.testing.assert_array_equal(samples, speech())
    assert not notices


def test_the_callers_array_is_not_kept():
    buffer = speech()[:500].copy()
    (block,) = AudioReader(AudioInput(rate=RATE), RATE).feed(buffer)
    assert not np.shares_memory(block, buffer)


@pytest.mark.parametrize(
    ("data", "cause"),
    [(np.zeros(9, np.int64), "int64"), (np.zeros((40, 40)), "shape"), ("a.wav", "not str")],
)
def test_what_is_not_samples_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        read([data], rate=RATE)


def test_an_array_needs_a_rate():
    with pytest.raises(RequestError, match="`rate`"):
        read([speech()], encoding="auto")


def test_a_wav_header_on_raw_audio_is_skipped_and_believed():
    samples, notices = read(pieces(written(speech()), 5), rate=RATE)
    np.testing.assert_array_equal(samples, speech())
    assert not notices
    samples, notices = read([written(speech(8_000), 8_000)], rate=RATE)
    assert likeness(samples) > 0.95
    assert "16000 Hz" in notices["wav_header"] and "8000 Hz" in notices["wav_header"]


def test_a_header_on_every_piece_makes_no_clicks():
    samples, _ = read(map(wav, pieces(s16(speech()).tobytes(), 3200)), rate=RATE)
    np.testing.assert_array_equal(samples, speech())


@pytest.mark.parametrize(
    ("data", "encoding", "cure"),
    [
        (speech(), "s16le", "f32le"),
        (speech() * 32768, "s16le", "f32le"),
        (np.pad(speech(), (9999, 0)), "s16le", "f32le"),
        (s16(speech()[4000:]).byteswap(), "s16le", "big-endian"),
        (s16(speech()[4000:]), "mulaw", "s16le"),
    ],
    ids=range(5),
)
@pytest.mark.parametrize("size", [333, 1 << 20])
def test_a_wrong_encoding_gets_a_warning_that_names_the_right_one(data, encoding, cure, size):
    assert cure in read(pieces(data.tobytes(), size), rate=RATE, encoding=encoding)[1]["encoding"]


def test_odd_but_honest_audio_gets_no_warning():
    time, random = np.arange(RATE) / RATE, np.random.default_rng(0)
    hum, hiss = np.sin(100 * np.pi * time), random.uniform(-1, 1, RATE)
    for samples in hum, hiss, hiss / 3000, np.sign(hum) / 2, time * 0, time * 0 + 0.45:
        assert not read([s16(samples).tobytes()], rate=RATE)[1]
    assert not read([(s16(speech()) & -256).tobytes()], rate=RATE)[1]


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("offset", [-0.9, -0.6, -0.45, 0.35, 0.5, 0.9])
@pytest.mark.parametrize("seconds", [0.3, 2, 30])
def test_a_slowly_settling_offset_is_no_wrong_encoding(channels, offset, seconds):
    samples = np.random.default_rng(0).normal(0, 0.002, (RATE, channels))
    samples[:, -1] += offset * np.exp(-np.arange(RATE) / RATE / seconds)
    assert not read([s16(samples).tobytes()], rate=RATE, channels=channels)[1]


@pytest.mark.parametrize("rate", [8_000, 16_000, 48_000])
@pytest.mark.parametrize("level", [1, 0.3])
def test_heavy_clipping_gets_a_warning_even_if_the_level_was_lowered_after_it(rate, level):
    def codes(gain):
        loud = gain * speech(rate) / np.abs(speech(rate)).max()
        return list(read(pieces(s16(level * loud.clip(-1, 1)).tobytes(), 640), rate=rate)[1])

    assert (codes(1), codes(1.5), codes(8), codes(50)) == ([], [], ["clipped"], ["clipped"])


def test_heavy_clipping_is_noticed_after_a_lossy_codec():
    data = muxed("mp3", "libmp3lame", [[(0, (20 * speech(44_100)).clip(-1, 1))]], 44_100)
    assert list(read([data], encoding="auto")[1]) == ["clipped"]


@pytest.mark.parametrize("rate", [8_000, 16_000, 48_000])
def test_loud_tones_are_not_taken_for_clipping(rate):
    turns = 2 * np.pi * np.arange(rate) / rate
    for hertz in 50, 100, 200, 250, 400, 425, 440, 500, 800, 1000, 2000, 3000:
        for phase in 0, 0.2, 0.4:
            assert not read([np.sin(hertz * turns + phase)], rate=rate)[1], (hertz, phase)


def test_integers_declared_as_floats_are_refused_by_name():
    with pytest.raises(InputError, match="s16le"):
        read([s16(speech()).tobytes()], rate=RATE, encoding="f32le")


def test_samples_at_the_wrong_scale_get_a_warning():
    loud = speech()[4000:] * 32768
    samples, notices = read(pieces(loud.tobytes(), 999), rate=RATE, encoding="f32le")
    np.testing.assert_array_equal(samples, speech()[4000:])
    assert "32768" in notices["float_scale"]
    assert "int16" in read([loud.astype(np.int32)], rate=RATE)[1]["encoding"]


@pytest.mark.parametrize("value", [1.2, 4.1, -300, 32767, 1e30])
@pytest.mark.parametrize("places", [[0], [9000], [-1], range(9000, 9100), range(0, 40_000, 999)])
def test_a_few_floats_beyond_full_scale_are_clipped_and_change_no_others(value, places):
    audio = speech().copy()
    audio[list(places)] = value
    for messages in [audio], pieces(audio.tobytes(), 999):
        samples, notices = read(messages, rate=RATE, encoding="f32le")
        np.testing.assert_array_equal(samples, audio.clip(-1, 1))
        assert not notices


def test_floats_with_too_much_gain_are_not_taken_for_another_scale():
    loud = 10 * speech() / np.abs(speech()).max()
    np.testing.assert_array_equal(read([loud], rate=RATE)[0], loud.clip(-1, 1))


def test_floats_at_the_scale_of_int32_are_refused():
    with pytest.raises(InputError, match=r"must lie in \[-1, 1\]"):
        read([speech() * 2**31], rate=RATE)


def turns(messages, **spec):
    """The samples of each message, with a flush after it."""
    reader = AudioReader(AudioInput(rate=RATE, **spec), RATE)
    return [joined([*reader.feed(message), *reader.drain()]) for message in messages]


@pytest.mark.parametrize(
    ("encoding", "channels", "count"),
    [
        ("s16le", 1, 1),
        ("s16le", 1, 11),
        ("s16le", 1, 20_001),
        ("s16le", 2, 20_003),
        ("f32le", 1, 20_001),
        ("f32le", 1, 20_002),
        ("f32le", 1, 3),
    ],
)
@pytest.mark.parametrize("sound", ["speech", "after silence", "of 8 bits"])
def test_after_half_a_sample_and_a_flush_a_client_may_start_afresh(
    encoding, channels, count, sound
):
    whole = np.pad(s16(speech()), (9000 * (sound == "after silence"), 0))
    whole &= -256 if sound == "of 8 bits" else -1
    data = whole if encoding == "s16le" else (whole / 32768).astype("<f4")
    data = data.repeat(channels).tobytes()
    _, *later = turns([data[:count], data, data], encoding=encoding, channels=channels)
    np.testing.assert_array_equal(later, [whole / 32768] * 2)


@pytest.mark.parametrize(("encoding", "size"), [("s16le", 4001), ("f32le", 4001), ("f32le", 4002)])
def test_after_half_a_sample_and_a_flush_a_client_may_send_the_rest(encoding, size):
    sound = speech(44_100)[: RATE * 4]
    data, expected = (s16(sound), s16(sound) / 32768) if encoding == "s16le" else (sound, sound)
    heard = joined(turns(pieces(data.tobytes(), size), encoding=encoding))
    np.testing.assert_array_equal(heard, expected)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_samples_before_a_nan_are_kept(bad):
    audio = speech(48_000).copy()
    audio[48_000] = bad
    reader, blocks = AudioReader(AudioInput(encoding="f32le", rate=48_000), RATE), []
    with pytest.raises(InputError, match=f"at 1.000 s is {bad}"):
        for block in reader.feed(audio.tobytes()):
            blocks.append(block)
    samples = joined([*blocks, *reader.finish()])
    assert len(samples) == RATE and likeness(samples) > 0.999


def test_draining_gives_out_everything_and_never_drifts():
    reader, blocks = AudioReader(AudioInput(rate=44_100, channels=2), RATE), []
    data = s16(speech(44_100)).repeat(2).tobytes()
    for message in pieces(data, 4004):
        blocks += [*reader.feed(message), *reader.drain()]
        assert sum(map(len, blocks)) == round(reader.seconds * RATE)
    assert reader.seconds == len(speech(44_100)) / 44_100
    assert likeness(joined(blocks)) > 0.98


def test_a_long_message_comes_out_in_bounded_blocks_with_exact_times():
    reader = AudioReader(AudioInput(rate=RATE), RATE)
    assert max(map(len, reader.feed(bytes(600 * RATE * 2)))) == BLOCK_FRAMES
    assert reader.seconds == 600


@pytest.mark.parametrize("spec", [{"rate": 8_000}, {"encoding": "auto"}])
def test_an_empty_stream_is_no_fault(spec):
    samples, notices = read([b""], **spec)
    assert not len(samples) and not notices
