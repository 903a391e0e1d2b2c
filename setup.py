"""What pyproject.toml cannot say: the list of packages, and the second pass's weights.

Those are in `moonshine-voice`, whose wheels need a recent glibc or macOS. No marker can test that,
so as a dependency it would stop pip on older systems. Instead the build asks for it where it
installs, and takes the weights along. Elsewhere streamdp/models/wheels.py fetches them once.
"""

from importlib import metadata
from pathlib import Path

from packaging.tags import platform_tags
from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

MOONSHINE, VERSION = "moonshine-voice", "0.1.0"
PLATFORMS = {"manylinux_2_34_x86_64", "manylinux_2_31_aarch64", "macosx_15_0_arm64", "win_amd64"}


class BuildWithWeights(build_py):
    def run(self) -> None:
        super().run()
        for found in () if self.editable_mode else metadata.distributions(name=MOONSHINE):
            for file in found.files if found.version == VERSION else ():
                if file.parent.name in ("tiny-en", "licenses"):
                    name = file if file.parent.name == "tiny-en" else file.name
                    target = Path(self.build_lib, "streamdp_weights", name)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    self.copy_file(str(file.locate()), str(target))


setup(
    packages=[
        *find_packages(include=["streamdp", "streamdp.*"]),
        "streamdp_browser",
        "streamdp_client",
    ],
    setup_requires=[f"{MOONSHINE}=={VERSION}"] if PLATFORMS & set(platform_tags()) else [],
    cmdclass={"build_py": BuildWithWeights},
)
