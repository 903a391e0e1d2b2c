"""The list of packages. pyproject.toml cannot join those that are found to those that are named."""

from setuptools import find_packages, setup

setup(
    packages=[
        *find_packages(include=["streamdp", "streamdp.*"]),
        "streamdp_browser",
        "streamdp_client",
    ]
)
