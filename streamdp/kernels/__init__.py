"""What every hot loop is made from."""
