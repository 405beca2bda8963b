"""What a local solve is: a request goes in, and an outcome comes out."""
