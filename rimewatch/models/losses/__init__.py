"""How many kWh and how much money each cause took."""
