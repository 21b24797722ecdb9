"""What owners report, claim and invest by: availability, the ice class and blade heating."""
