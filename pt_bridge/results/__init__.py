"""What all results share: their outputs, and checks of one number against another."""
