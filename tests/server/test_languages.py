"""What OpenAI's and Wyoming's clients get from models in several languages."""

import json

import pytest
from msgspec.structs import replace

from streamdp.events import Final, Partial, Word
from streamdp.models import LARGE_LANGUAGES
from streamdp.server.faults import ParameterError
from streamdp.server.protocols.jobs import Done, Ready
from streamdp.server.protocols.offer import Offer
from streamdp.server.protocols.openai.configuration import Configuration
from streamdp.server.protocols.openai.request import parse_request
from streamdp.server.protocols.openai.transcription import Transcription
from streamdp.server.protocols.openai.turns import Turns
from streamdp.server.protocols.packets import Packet
from streamdp.server.protocols.wyoming import Wyoming
from streamdp.server.settings import Settings

LANGUAGES = {"en-us": "en", "deutsch": "de-AT", "mandarin": "zh", "old": None}


@pytest.fixture(params=["loading", "loaded"])
def offer(request, tmp_path):
    folders = [None]
    for name, language in list(LANGUAGES.items())[1:]:
        (tmp_path / name).mkdir()
        manifest = {"name": name} | ({"language": language} if language else {})
        (tmp_path / name / "manifest.json").write_text(json.dumps(manifest))
        folders.append(str(tmp_path / name))
    described = [{"name": n, "language": tag, "inputs": ["audio"]} for n, tag in LANGUAGES.items()]
    models = tuple((None, folder) for folder in folders)
    return lambda **fields: Offer(
        Settings(models=models, **fields), lambda: described * (request.param == "loaded")
    )


def final(*shares):
    words = [Word(share, at, at + 1, 1.0, written=share) for at, share in enumerate(shares)]
    return Final(0, 0, 9, " ".join(shares), words, [], "length", 9)


@pytest.mark.parametrize(
    ("model", "languages", "chosen"),
    [
        (None, [], None),
        ("whisper-1", ["EN_gb"], None),
        ("whisper-1", ["de"], "deutsch"),
        (None, ["fr", "German"], "deutsch"),
        (None, ["cmn-Hans"], "mandarin"),
        ("old", ["english"], "old"),
        ("mandarin", ["auto"], "mandarin"),
    ],
)
def test_a_language_chooses_the_first_model_that_speaks_it(offer, model, languages, chosen):
    assert offer().model_speaking(model, "language", languages) == chosen


def test_a_language_that_is_not_spoken_is_refused_with_those_that_are(offer):
    with pytest.raises(ParameterError, match="this server transcribes only `en, de, zh`"):
        offer().model_speaking(None, "language", ["fr"])
    with pytest.raises(ParameterError, match="the model `deutsch` transcribes only `de`"):
        offer().model_speaking("deutsch", "language", ["en"])


def test_the_operators_language_is_for_models_that_were_built_without(offer):
    assert list(map(offer(language="fr").language, LANGUAGES)) == ["fr", "de", "zh", "fr"]


def test_an_upload_names_the_language_and_has_no_spaces_in_chinese(offer):
    upload = Transcription(offer())
    form = {"language": ["zh"], "response_format": ["verbose_json"], "include": ["logprobs"]}
    upload.configure(form)
    assert upload.start(16000).fields["model"] == "mandarin"
    upload.write([final(*"你好"), final("用", "OK", "吗？")])
    body = json.loads(upload.document()[0])
    assert (body["language"], body["text"]) == ("chinese", "你好用 OK 吗？")
    assert "".join(segment["text"] for segment in body["segments"]) == body["text"]
    assert "".join(entry["token"] for entry in body["logprobs"]) == body["text"]


def test_realtime_deltas_add_up_to_the_transcript(offer):
    asked = {"audio": {"input": {"transcription": {"language": "zh"}}}}
    assert Configuration().updated(asked).fixed_options(offer())["model"] == "mandarin"
    turns, partial = Turns(is_beta=False), Partial(0, "你 好", final(*"你好").words, 2, 2)
    events = [e for r in (partial, final("你", "好，", "OK"), final("吗")) for e in turns.hear(r)]
    (transcript,) = [e["transcript"] for e in turns.commit() if "transcript" in e]
    assert "".join(event.get("delta", "") for event in events) == transcript == "你好，OK 吗"


def test_wyoming_tells_each_models_language(offer):
    protocol = Wyoming(served := offer())
    (info,) = protocol.read(Packet("describe", {}, b"", 0))
    assert (b'["zh"]' if served.models else b'["en","de","zh"]') in info.text
    protocol.read(Packet("transcribe", {"language": "zh-CN"}, b"", 0))
    assert protocol.read(Packet("audio-stop", {}, b"", 0))[0].fields["model"] == "mandarin"
    *_, transcript, _ = protocol.write([Ready("1", "mandarin"), final(*"开灯"), Done()])
    assert '{"text":"开灯","language":"zh"}'.encode() in transcript


@pytest.fixture
def with_large(tmp_path, monkeypatch):
    """While the models load, and so with no need of them."""
    monkeypatch.chdir(tmp_path)
    return Offer(Settings(models=((None, None), ("big", "large"))), list)


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ({"language": ["en"]}, {"model": None}),
        ({"model": ["big"]}, {"model": "big"}),
        ({"model": ["big"], "language": ["en-GB"]}, {"model": "big", "language": "en"}),
        ({"model": ["big"], "language": ["auto"]}, {"model": "big", "language": "auto"}),
        ({"language": ["pt_BR"]}, {"model": "big", "language": "pt", "revise": True}),
        ({"languages[]": ["ja", "German"]}, {"model": "big", "language": "de", "revise": True}),
        ({"languages[]": ["de", "fr"]}, {"model": "big", "language": "auto", "revise": True}),
    ],
)
def test_the_large_model_is_held_to_one_language_and_detects_among_more(with_large, form, options):
    assert parse_request(form, with_large)[0].options == options | {"phrases": None}


@pytest.mark.parametrize("code", LARGE_LANGUAGES)
def test_each_of_the_large_models_languages_reaches_the_stream_in_every_protocol(with_large, code):
    upload, wyoming = Transcription(with_large), Wyoming(with_large)
    upload.configure({"model": ["big"], "language": [code]})
    session = {"audio": {"input": {"transcription": {"model": "big", "language": code}}}}
    wyoming.read(Packet("transcribe", {"name": "big", "language": code}, b"", 0))
    for fields in (
        upload.start(16000).fields,
        Configuration().updated(session).fixed_options(with_large),
        wyoming.read(Packet("audio-stop", {}, b"", 0))[0].fields,
    ):
        assert fields["language"] == code
    assert f'"{code}"'.encode() in wyoming.read(Packet("describe", {}, b"", 0))[0].text


def test_a_language_that_the_large_model_lacks_is_refused_by_name(with_large):
    with pytest.raises(ParameterError, match=r"`ja` \(Japanese\) is not supported.*, uk`$"):
        with_large.model_speaking(None, "language", ["ja"])
    with pytest.raises(ParameterError, match=r"only `en`\. The model `large` has it"):
        with_large.model_speaking("en-us", "language", ["de"])


def test_a_folder_named_large_is_not_taken_for_the_large_model(with_large, tmp_path):
    (tmp_path / "large").mkdir()
    assert Offer(Settings(models=((None, "large"),)), list).all_languages == ["en"]


def test_the_language_that_was_spoken_most_is_reported_first(with_large):
    finals = [replace(final("Oui."), language="fr"), replace(final("Ja,", "gut."), language="de")]
    upload, wyoming, turns = Transcription(with_large), Wyoming(with_large), Turns(is_beta=False)
    upload.configure({"model": ["big"]})
    upload.write(finals)
    assert json.loads(upload.document()[0])["languages"] == [{"code": "de"}, {"code": "fr"}]
    upload.configure({"model": ["big"], "response_format": ["verbose_json"]})
    assert json.loads(upload.document()[0])["language"] == "german"
    assert b'"language":"de"' in wyoming.write([Ready("1", "big"), *finals, Done()])[-2]
    *_, completed = *(event for each in finals for event in turns.hear(each)), *turns.commit()
    assert completed["languages"] == [{"code": "de"}, {"code": "fr"}]
