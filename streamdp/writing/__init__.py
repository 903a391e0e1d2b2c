"""From spoken words to the written form, whichever model heard them."""
