"""How a file begins. The daemon reads such data as a file, even if it is declared as raw."""

import re

HEADER_BYTES = 12
HEADER = re.compile(
    rb"(RIFF|RIFX|RF64|BW64)....WAVE|RIFF....AVI |riff\x2e\x91\xcf\x11|FORM....AIF|\.snd\0"
    rb"|caff\0\x01|NIST_1A|fLaC[\0\x80]|wvpk...\0|OggS\0|ID3[\x02-\x04]\0|#!AMR"
    rb"|\x1a\x45\xdf\xa3|\0\0..ftyp|\x30\x26\xb2\x75\x8e\x66|FLV\x01.\0\0\0",
    re.DOTALL,
)
