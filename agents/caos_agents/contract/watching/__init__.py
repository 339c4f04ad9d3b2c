"""What a user's code reaches besides its arguments: hidden state and random numbers."""
