"""What orders 4 and 8 add to the media: band-limited averages, and wide differences that stop at conductors."""
