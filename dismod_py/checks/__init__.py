"""The mistakes that a valid database can hold. Each module looks for one family of them."""
