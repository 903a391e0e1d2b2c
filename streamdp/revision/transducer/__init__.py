"""A transducer as a second pass, decoded by the search of `search/transducer/`."""
