"""Microphones for tests: a real one, through a private PulseAudio, and one that loses nothing."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from tests.daemon import wait_for
from tests.support import program


def hearing(path):
    """The environment in which a microphone hears exactly this file, and then silence."""
    paths = [str(Path(__file__).with_name("recorded")), os.environ.get("PYTHONPATH")]
    return os.environ | {"HEARD": str(path), "PYTHONPATH": os.pathsep.join(filter(None, paths))}


@contextmanager
def sound_system():
    """The environment in which PortAudio records what `play` plays."""
    server = program("pulseaudio")
    with tempfile.TemporaryDirectory() as home:  # Short enough for a socket's path.
        socket = Path(home, "socket")
        Path(home, ".asoundrc").write_text("pcm.!default { type pulse }\n")
        environment = os.environ | {
            "HOME": home,
            "XDG_CONFIG_HOME": home,
            "XDG_RUNTIME_DIR": home,
            "XDG_CACHE_HOME": platformdirs.user_cache_dir(),
            "PULSE_SERVER": f"unix:{socket}",
        }
        modules = [
            # Without `norewinds` an idle sink holds back two seconds of sound.
            "module-null-sink norewinds=1",
            f"module-native-protocol-unix socket={socket} auth-anonymous=1",
        ]
        flags = ["-n", "--exit-idle-time=-1", "--use-pid-file=no", "--realtime=no"]
        flags += [f"--load={module}" for module in modules]
        with subprocess.Popen(
            [server, *flags], env=environment, stderr=subprocess.DEVNULL
        ) as pulse:
            try:
                wait_for(socket.exists)
                yield environment
            finally:
                pulse.terminate()


def play(path, environment):
    subprocess.run([program("paplay"), path], env=environment, check=True, timeout=60)
