"""Deepgram's protocol at /v1/listen, for live streams and posted files."""
