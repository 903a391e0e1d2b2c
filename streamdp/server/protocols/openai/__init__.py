"""OpenAI's API: transcriptions of posted files, Realtime sessions and the list of models."""
