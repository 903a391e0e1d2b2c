"""What one stream may say: a model's own words, favoured phrases, or a grammar."""
