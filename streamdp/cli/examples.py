"""What `--help` shows at its end. A test checks that each command has examples, and parses them."""

EXAMPLES: dict[str, tuple[str, ...]] = {
    "": ("decode talk.mp3", "mic", "serve"),
    "serve": (
        "serve",
        "serve --model large",
        "serve --host 0.0.0.0 --token-file tokens.txt",
        "serve --wyoming-port 10300",
    ),
    "mic": ("mic", "mic --phrases names.txt", "mic --model large --language de"),
    "decode": (
        "decode talk.mp3",
        "decode talk.mp3 --model large --language de",
        "decode talk.mp4 --output talk.srt",
        "decode calls/*.wav --phrases names.txt --format json --output results",
    ),
    "eval": ("eval recordings", "eval recordings --model my-model --details"),
    "tune": ("tune recordings --model my-model --save",),
    "calibrate": ("calibrate recordings --model my-model --save",),
    "learn": ("learn recordings --output learned",),
    "enroll": ('enroll commands --label "lights on" --label "lights off"', "enroll commands takes"),
    "spell": ("spell thequick brwn fox",),
    "load": ("load recordings --streams 20", "load recordings --search --no-revise"),
    "model": ("model build my-model --text manual.txt", "model info my-model"),
    "model build": (
        "model build my-model --text manual.txt",
        "model build robot --lm robot.arpa --dict robot.dict",
    ),
    "model info": ("model info", "model info my-model --json"),
    "model check": ("model check my-model recording.wav",),
    "lattice": ("lattice nbest talk.slf", "lattice convert talk.slf --format svg"),
    "lattice convert": ("lattice convert talk.slf --format svg",),
    "lattice prune": ("lattice prune talk.slf --beam 5",),
    "lattice rescore": ("lattice rescore talk.slf --lm large.arpa",),
    "lattice nbest": ("lattice nbest talk.slf --count 5",),
    "lattice confusion": ("lattice confusion talk.slf",),
    "lattice oracle": ("lattice oracle talk.slf --text recordings/text",),
    "cache": ("cache info", "cache clear"),
    "cache info": ("cache info",),
    "cache fill": ("cache fill",),
    "cache clear": ("cache clear",),
}
"""By the words that name the command."""
